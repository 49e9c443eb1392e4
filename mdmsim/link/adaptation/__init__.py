"""What sets the compensator, and what keeps it up to date."""
