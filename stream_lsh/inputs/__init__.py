"""From what a command line names to batches of documents. Start at `files`."""
