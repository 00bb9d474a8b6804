"""From the records of a day's files to one Dataset."""
