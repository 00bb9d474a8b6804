"""From the bytes of a file to its headers and data records."""
