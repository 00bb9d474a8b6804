"""The HTML report on an output: coverage, problems and quicklooks, in static files that need no network."""
