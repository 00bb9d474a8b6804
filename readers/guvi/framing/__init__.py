"""From a file's bytes to its records and their times."""
