"""Files of packed binary records, as the GUVI Data File Definitions lay them out."""
