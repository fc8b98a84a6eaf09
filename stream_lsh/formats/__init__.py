"""Reading documents from the bytes of files and of Kafka messages."""
