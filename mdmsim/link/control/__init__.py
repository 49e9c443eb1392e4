"""The controllers, which find the compensator and keep it up to date. They know the link only through readings."""
