"""Each module has `rows(scratch)`, which makes its inputs in that folder, measures, and yields rows of the table."""
