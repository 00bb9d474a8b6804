"""From data records to the Dataset of one day."""
