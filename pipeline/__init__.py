"""The stages, and what they share: scan, index, plan, decode, write, publish, record."""
