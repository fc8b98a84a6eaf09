"""From stored bytes to UTF-8: files, archives, compression and encodings."""
