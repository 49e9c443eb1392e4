"""Following a moving fibre from known symbols and their readings. docs/tracking.md gives the method."""
