"""Asking for work: YAML -> validated values -> points."""
