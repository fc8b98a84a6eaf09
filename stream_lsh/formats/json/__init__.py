"""JSON: cutting it into records, and decoding each."""
