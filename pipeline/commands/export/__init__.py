"""Writing stores back out as their agency's own files, for the tools that read only those."""
