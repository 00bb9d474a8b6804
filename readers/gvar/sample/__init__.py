"""Made-up GVAR captures, and the encoder that writes them."""
