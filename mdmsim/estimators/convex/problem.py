"""Problem (4) of the paper, which the four convex solvers share.

For each detector, minimise g(C) = tr C + λ Σ_n (x_nᴴ C x_n − d_n)² over C ⪰ 0. With c = pack(C),

    g / λ = cᵀ G c − 2 bᵀ c + constant,    G = AᵀA,    b = Aᵀd − pack(I) / 2λ.

The principal component h of the solution gives the row hᴴ of the transfer matrix.
"""

from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.parameters import Positive


class ConvexSolver(Solver):
    """A solver of the paper's problem (4)."""

    row_wise = True
    needs_complex_inputs = True

    lambda_: Positive = Field(
        default=10.0,
        alias="lambda",
        description="The weight λ of the squared intensity residuals against the trace of the lifted row, in the "
        "paper's problem (4).",
    )

    def memory(self, modes: int, length: int) -> float:
        gram_and_factor = 2 * modes**4
        return gram_and_factor + iterate_memory(modes)

    def _linear_term(self, known: KnownInputs, intensities: Real, with_gram: bool) -> Real:
        """Return b, of shape (B, L, D²). `with_gram` builds G in the same pass over the inputs."""
        linear = known.correlate(intensities, with_gram)
        linear[..., : known.modes] -= 0.5 / self.lambda_
        return linear


def iterate_memory(modes: int) -> int:
    """Return the number of doubles that a solver's iterates take for the D lifted rows of one trial."""
    return 24 * modes**3


def principal_rows(cone: Cone) -> Complex:
    """Return the estimate (B, L, D) from the lifted rows that the `cone` projected last."""
    return cone.principal().conj()
