import numpy as np
from scipy.special import erfc

from mdmsim.kernels.jit.compile import kernel
from mdmsim.link.receiver.tails import tabulated_erfc


@kernel
def tabulated(values):
    for n in range(len(values)):
        values[n] = tabulated_erfc(values[n])
    return values


def test_the_table_gives_the_librarys_values(rng):
    for low, high, tolerance in [(-9, 8.1, 1e-6), (8.1, 26, 1e-4)]:
        values = rng.uniform(low, high, 100_000)
        np.testing.assert_allclose(tabulated(values.copy()), erfc(values), rtol=tolerance)
    np.testing.assert_array_equal(tabulated(np.array([-np.inf, 27.499, 30, np.inf, np.nan])), [2, 0, 0, 0, np.nan])
