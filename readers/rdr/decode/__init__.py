"""From packets to datasets, with a module for each kind of product."""
