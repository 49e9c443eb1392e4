"""Names for the arrays that the package passes around."""

import numpy as np
from numpy.typing import NDArray

# Always double precision; NumPy's own annotations do not carry the width through linear algebra.
Real = NDArray[np.floating]
Complex = NDArray[np.complexfloating]
Integer = NDArray[np.int64]
Mask = NDArray[np.bool_]
