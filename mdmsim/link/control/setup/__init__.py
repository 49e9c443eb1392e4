"""How the compensator is first found."""
