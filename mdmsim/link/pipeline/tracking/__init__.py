"""The tracker on a simulated link: the closed loop with the fibre and the chip, and the limits of that loop."""
