"""The packed tables of the GUVI Data File Definitions, row by row."""
