"""What `--derive` adds. Each derivation is a function of the stored Dataset of one day, and of its platform."""
