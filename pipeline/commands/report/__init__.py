"""The HTML report on an output: coverage, problems and quicklooks, in one file that needs no network."""
