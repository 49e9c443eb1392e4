"""Reading and writing users' array files: NumPy, MATLAB, HDF5, TIFF, workbooks and text tables."""

from mdmsim.arrays.channels import read_matrices
from mdmsim.arrays.encoding import decode_text, guessed_lines
from mdmsim.arrays.paths import exists, list_files, split_key
from mdmsim.arrays.reading import read_array, read_stored
from mdmsim.arrays.stored import Stored, shape_text
from mdmsim.arrays.writing import WRITABLE_SUFFIXES, write_array, write_atomically

__all__ = [
    "WRITABLE_SUFFIXES",
    "Stored",
    "decode_text",
    "exists",
    "guessed_lines",
    "list_files",
    "read_array",
    "read_matrices",
    "read_stored",
    "shape_text",
    "split_key",
    "write_array",
    "write_atomically",
]
