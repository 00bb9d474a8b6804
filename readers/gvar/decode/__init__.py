"""From planned lines and blocks to datasets."""
