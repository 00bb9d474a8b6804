"""One picture or animation of a product, from an output or straight from raw files."""
