"""Sketch, match, resolve. Nothing here knows of Kafka, files or the wall clock."""
