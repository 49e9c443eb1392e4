import numpy as np


def read_npz(name):
    """The arrays of an archive, which is closed again."""
    with np.load(name) as archive:
        return dict(archive)
