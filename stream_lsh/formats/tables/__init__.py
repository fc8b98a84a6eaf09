"""CSV, Parquet and Excel."""
