"""Made-up GUVI files of every product."""
