"""The plots, from the tables. `catalogue` says what each shows, and the other modules draw it."""
