"""The layouts of Block 0 and Block 11, and the published calibration coefficients."""
