"""Reading and writing users' array files: NumPy, MATLAB and text tables."""

from mdmsim.arrays.encoding import decode_text, guessed_lines
from mdmsim.arrays.matrices import read_matrices
from mdmsim.arrays.reading import read_array, split_key
from mdmsim.arrays.writing import WRITABLE_SUFFIXES, write_array, write_atomically

__all__ = [
    "WRITABLE_SUFFIXES",
    "decode_text",
    "guessed_lines",
    "read_array",
    "read_matrices",
    "split_key",
    "write_array",
    "write_atomically",
]
