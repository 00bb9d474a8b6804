"""From the bytes of a capture to GVAR's blocks."""
