"""The intensities |h · x|² of many rows and symbols, and the derivatives of their squared residuals."""
