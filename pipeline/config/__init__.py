"""The settings of a run: what they are, where they come from, and how their values are read."""
