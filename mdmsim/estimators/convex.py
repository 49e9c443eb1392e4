"""Problem (4) of the paper, which the four convex solvers share.

For each detector, minimise g(C) = tr C + λ Σ_n (x_nᴴ C x_n − d_n)² over C ⪰ 0. With c = pack(C),

    g / λ = cᵀ G c − 2 bᵀ c + constant,    G = AᵀA,    b = Aᵀd − pack(I) / 2λ.

The principal component h of the solution gives the row hᴴ of the transfer matrix.
"""

from pydantic import Field

from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import BuiltInEstimator
from mdmsim.kernels.compile import Real
from mdmsim.parameters import Positive


class ConvexEstimator(BuiltInEstimator):
    _row_wise = True

    lambda_: Positive = Field(default=10.0, alias="lambda")

    def _linear_term(self, known: KnownInputs, intensities: Real, with_gram: bool) -> Real:
        """b, of shape (B, L, D²)."""
        linear = known.correlate(intensities, with_gram)
        linear[..., : known.modes] -= 0.5 / self.lambda_
        return linear
