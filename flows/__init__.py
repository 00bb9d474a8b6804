"""The ways in: the command line, the Python function and the Prefect flows."""
