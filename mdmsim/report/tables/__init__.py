"""The CSV tables, from a stored run. `points` holds the columns of ber.csv, and `penalties` those of penalty.csv."""
