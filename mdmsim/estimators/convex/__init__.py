"""The paper's estimators, which solve its convex problem (4) for each lifted row."""
