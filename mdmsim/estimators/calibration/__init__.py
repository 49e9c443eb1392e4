"""Fitting a real measurement: any design of inputs, a background, unmodulated light, saturation and gaps."""
