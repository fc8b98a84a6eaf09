"""The service on Kafka. `process` is the place to start, and `leader` has the commit."""
