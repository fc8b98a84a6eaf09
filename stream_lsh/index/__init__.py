"""The LSH index on RocksDB. It maps keys to entries, and knows nothing of what an entry means."""
