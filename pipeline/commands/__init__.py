"""One module or package for each command other than `convert`."""
