"""The kinds of compression and bundle. Each accounts for every byte of its wrapper, or reports it."""
