"""How probing fits the fibre and the chip to the readings of known settings."""
