"""A real Apache Kafka broker for tests and for trying things out."""

from tests.broker.kafka import PASSWORD, USERNAME, Broker, missing_tools

__all__ = ["PASSWORD", "USERNAME", "Broker", "missing_tools"]
