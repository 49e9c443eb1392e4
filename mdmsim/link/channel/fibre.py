"""A fibre with memory: sections in which the modes travel at their own speeds, coupled at the joints."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError
from mdmsim.link.channel.chromatic import Chromatic
from mdmsim.link.channel.matrices import Haar, random_walk
from mdmsim.link.stage import check_draw

_CACHED_ENTRIES = 2**14  # So many complex numbers stay in the cache while they pass through all the sections.


class Fibre(Haar):
    """Sections with a delay for each mode, randomly coupled at the joints.

    This is the model of Ho and Kahn (arXiv:1104.4527), with K = `sections`:

        H(f) = U_K Λ(f) … U_1 Λ(f) U_0 S V,    Λ(f) = diag(exp(−2πi f τ_m / K))

    τ_m is mode m's delay over `length_km`, counted from midway between the fastest mode and the slowest.
    Each U is Haar unitary within the groups, followed by an equal share of the random walk that moves
    `crosstalk_db` between them. The loss S V sits at the input, so the singular values span `mdl_db` at
    every frequency. H(0) thus has the crosstalk and the loss of `haar` with the same settings.

    Chromatic dispersion D_c multiplies all modes by exp(iπ D_c L λ² f² / c), for the length L and the wavelength λ.

    >>> fibre = Fibre(length_km=2, delays_ps_per_km=(0, 20), dispersion_ps_per_nm_km=17)
    >>> fibre.response(np.random.default_rng(0), 5, 2, np.array([-25.0, 0.0, 25.0])).shape
    (5, 3, 2, 2)
    """

    __public__ = ("draw", "response")
    kind = "fibre"

    length_km: float = Field(ge=0, le=1e6, description="The fibre's length, in km.")
    sections: int = Field(
        default=16, ge=1, le=10_000, description="The number of sections; the modes of a group mix fully in each."
    )
    delays_ps_per_km: tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...] = Field(
        min_length=1,
        description="Each mode's group delay in ps/km, in the order of the groups. Only their differences matter.",
    )
    dispersion_ps_per_nm_km: float = Field(
        default=0.0, ge=-1e6, le=1e6, description="The chromatic dispersion of every mode, in ps/(nm km)."
    )
    wavelength_nm: float = Field(
        default=1550.0, ge=100, le=20_000, description="The carrier's wavelength in nm, for the chromatic dispersion."
    )

    @property
    def _chromatic(self) -> Chromatic:
        return Chromatic(self.dispersion_ps_per_nm_km * self.length_km, self.wavelength_nm)

    @property
    def own_modes(self) -> int:
        return len(self.delays_ps_per_km)

    @property
    def varies_with_frequency(self) -> bool:
        return True

    @property
    def delay_span_ps(self) -> float:
        """The slowest mode's delay less the fastest's. The impulse response lies within half of it around time 0."""
        return (max(self.delays_ps_per_km) - min(self.delays_ps_per_km)) * self.length_km

    @property
    def distorts_each_mode(self) -> bool:
        return bool(self._chromatic.ps_per_nm)

    def chromatic_span_ps(self, band_ghz: float) -> float:
        return self._chromatic.span_ps(band_ghz)

    def check(self, modes: int) -> None:
        delays = len(self.delays_ps_per_km)
        if self.groups and sum(self.groups) != delays:
            raise InputError(
                f"You gave {delays} delays, but the groups hold {sum(self.groups)} modes. Give one delay for each mode."
            )
        if delays != modes:
            raise InputError(f"You gave {delays} delays, but modes is {modes}. Give one delay for each mode.")
        super().check(modes)

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return the matrices H(0) at the carrier, (B, D, D). They are what slow training symbols see."""
        return self.response(rng, trials, modes, np.zeros(1))[:, 0]

    def response(self, rng: np.random.Generator, trials: int, modes: int, frequencies_ghz: Real) -> Complex:
        """Return H(f), (B, F, D, D), at F offsets from the carrier. Equal generators give equal fibres on any grid."""
        check_draw(rng, trials, modes)
        frequencies_ghz = _checked_frequencies(frequencies_ghz)
        return self._through(self._joints(rng, trials, modes), frequencies_ghz)

    def relative_response(
        self, rng: np.random.Generator, trials: int, modes: int, frequencies_ghz: Real
    ) -> Sequence[Complex]:
        return _RelativeResponses(self, list(self._joints(rng, trials, modes)), frequencies_ghz)

    def _joints(self, rng: np.random.Generator, trials: int, modes: int) -> Iterator[Complex]:
        """Yield the matrices (B, D, D) of the K + 1 joints, from the input on. The first holds the loss too."""
        self.check(modes)
        launch = self._joint(rng, trials, modes)
        if self.mdl_db:
            launch = launch * self._gains(modes) @ self._within_groups(rng, trials, modes)
        yield launch
        for _ in range(self.sections):
            yield self._joint(rng, trials, modes)

    def _through(self, joints: Iterator[Complex], frequencies_ghz: Real) -> Complex:
        """Return H(f), (B, F, D, D), of the fibres with these joints."""
        launch = next(joints)
        trials, modes, _ = launch.shape
        delays_ps = (np.array(self.delays_ps_per_km) - min(self.delays_ps_per_km)) * self.length_km
        section_delays_ns = 1e-3 * (delays_ps - self.delay_span_ps / 2) / self.sections

        # With the frequencies side by side, as (B, D, F D), a joint is one matrix product for each trial.
        section = np.exp(-2j * np.pi * np.outer(section_delays_ns, frequencies_ghz)).repeat(modes, axis=1)
        fields = np.tile(launch, len(frequencies_ghz))
        for joint in joints:
            fields *= section
            fields = joint @ fields
        responses = fields.reshape(trials, modes, len(frequencies_ghz), modes).swapaxes(1, 2)
        if self.distorts_each_mode:
            return responses * self._chromatic.factors(frequencies_ghz)
        return responses

    def _joint(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return the matrices U of one joint between two sections."""
        mixing = self._within_groups(rng, trials, modes)
        if self.crosstalk_db is None:
            return mixing
        # Walks add up in length, whatever happens within the groups between them.
        return random_walk(rng, mixing, self._walk_length(modes) / (self.sections + 1))


class _RelativeResponses(Sequence[Complex]):
    """H(0)⁻¹ H(f), (F, D, D), of each of B fibres. It is computed on demand, since a long fibre's is large."""

    def __init__(self, fibre: Fibre, joints: list[Complex], frequencies_ghz: Real) -> None:
        self._fibre = fibre
        self._joints = joints
        self._frequencies_ghz = frequencies_ghz
        self._inverses = np.linalg.inv(fibre._through(iter(joints), np.zeros(1))[:, 0])

    def __len__(self) -> int:
        return len(self._inverses)

    def __getitem__(self, trial: int) -> Complex:  # type: ignore[override]
        joints = [joint[trial][None] for joint in self._joints]
        joints[-1] = self._inverses[trial] @ joints[-1]
        step = max(1, _CACHED_ENTRIES // joints[0].size)
        pieces = []
        for start in range(0, len(self._frequencies_ghz), step):
            pieces.append(self._fibre._through(iter(joints), self._frequencies_ghz[start : start + step])[0])
        return np.concatenate(pieces)


def _checked_frequencies(frequencies_ghz: Real) -> Real:
    try:
        frequencies = np.asarray(frequencies_ghz)
    except ValueError:
        frequencies = np.array(None)
    if frequencies.dtype.kind not in "iuf" or not np.isfinite(frequencies).all():
        raise InputError(
            f"frequencies_ghz must be finite real offsets from the carrier, such as [-25, 0, 25], "
            f"not {frequencies_ghz!r:.40}."
        )
    return frequencies.astype(float).ravel()
