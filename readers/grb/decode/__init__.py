"""From payloads to Datasets: a module for each kind of product."""
