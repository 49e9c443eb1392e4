"""Estimators that fit the rows themselves, and the descents that they share."""
