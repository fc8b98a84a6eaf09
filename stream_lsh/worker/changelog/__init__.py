"""The Kafka topic of all changes to an index. `records` has its layout."""
