"""Following a drifting fibre on decided data, with no more training. docs/tracking.md gives the method."""
