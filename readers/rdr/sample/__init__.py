"""Made-up files, and the encoders that write them."""
