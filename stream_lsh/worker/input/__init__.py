"""From the input topics to batches for the leader."""
