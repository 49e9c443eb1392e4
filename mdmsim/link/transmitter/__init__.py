"""What is launched into the fibre: training, modulation and pulses."""
