"""The fibre: its transfer matrix, its delays and its motion."""
