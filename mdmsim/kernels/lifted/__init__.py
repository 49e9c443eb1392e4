"""The lifted problem, in which a row h is replaced by the Hermitian matrix C = hᴴh."""
