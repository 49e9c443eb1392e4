"""Keeping the work: the SQLite store, its lock, the identity of a point, and its running total."""
