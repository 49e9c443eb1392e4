"""A triangular mesh that nulls its own monitors."""

from collections.abc import Sequence
from math import acos, pi, sqrt, tau

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import Bench
from mdmsim.link.control.setup.monitor_fit import Drives, Errors, MonitorFit, made_phases
from mdmsim.link.control.setup.triangle import Column, columns_of

Probe = tuple[Real | float, Real | float]  # The drives of 2θ and of φ that are tried on each interferometer.

# These four settings find a null. They form a tetrahedron on the Poincaré sphere, of which an unknown offset of 2θ can
# bring no more than two corners together.
_CORNER = acos(1 / sqrt(3))
_SEARCH = (pi - _CORNER, 3 * pi / 4), (pi + _CORNER, 3 * pi / 4), (_CORNER, 5 * pi / 4), (_CORNER, pi / 4)
# A pass probes this far from the null. At a full quarter turn, its readings could not tell a null from a peak.
_PROBE_RAD = 1.3
_MOST_CLIPPED_RAD = 0.9
_HEATING_ROUNDS = 4
_PASSES_FOR_TWO_SWEEPS = 4


class SelfConfiguration(Setup):
    """Null a monitor behind each interferometer in turn (Miller; Annoni et al., doi:10.1038/lsa.2017.110).

    Diagonal k of a triangular mesh then gathers the light of input k into output k. The interferometers of a column
    share no light, so they are set together: 2D − 3 columns, with 4 + 4 × `passes` settings each. The null comes from a
    fit to the monitor's readings of all inputs, which also show the errors of the interferometer and of its heaters.
    With at least one pass the chip needs no calibration, so its phases may be anything.
    It needs the triangular layout and a monitor behind every interferometer, and a precoder also needs light sent back
    from the far end of the fibre. From 4 passes on, a precoder's columns are gone through twice. That gains 4 dB if
    its heaters are imperfect, and costs 3 dB if they are not.
    """

    kind = "self_configuration"
    uses_estimator = False
    counted = True

    passes: int = Field(
        default=1, ge=0, le=1000, description="How often each null is sharpened, by four more settings around it."
    )

    def configure(self, bench: Bench) -> Real:
        if not bench.backwards or self.passes < _PASSES_FOR_TWO_SWEEPS:
            return _sweep(bench, self.passes, earlier=None)
        # In a precoder, the heaters that tune a column lie among the earlier columns, whose nulls their errors disturb.
        # They hardly move in a second sweep. Its search takes the four settings of one pass.
        first = _sweep(bench, passes=1, earlier=None)
        return _sweep(bench, self.passes - 2, earlier=first)


def _sweep(bench: Bench, passes: int, earlier: Real | None) -> Real:
    """Null every column in turn, and return the setting. If there is an `earlier` one, the heaters start from it."""
    setting = np.full((bench.trials, bench.modes**2), pi) if earlier is None else earlier
    noise_variances: list[Real] = []
    for column in columns_of(bench.known_chip, bench.backwards):
        noise_variance = np.mean(noise_variances, axis=0) if noise_variances else np.zeros(bench.trials)
        fit = MonitorFit(column.errors(), bench.known_chip.mesh.calibrated, noise_variance)
        last_null = None if earlier is None else column.drives(setting)
        setting = _with_column_nulled(bench, column, fit, passes, setting, last_null)
        noise_variances.append(fit.noise_variance)
    return setting


def _with_column_nulled(
    bench: Bench, column: Column, fit: MonitorFit, passes: int, start: Real, last_null: Drives | None
) -> Real:
    """Return the setting `start` with the monitors of one more column made dark."""
    probes: Sequence[Probe] = _SEARCH
    for passes_done in range(1 + passes):
        for inner, phi in probes:
            setting = bench.settable(column.driven(start, inner, phi))
            fit.add(column.drives(setting), bench.read_monitors(setting)[:, column.interferometers])
        # The search alone can mistake the offset of 2θ. The first pass then corrects it.
        inners, phis = fit.nulls(column.diagonals, search_offset=passes > 0 and passes_done < 2)
        inner, phi = _better_null(inners - fit.errors.inner_offset, phis, last_null)
        nulled = _allowing_for_heaters(column, start, fit.errors, inner, phi)
        last_null = column.drives(nulled)
        probes = _around(last_null, bench.known_chip.mesh.highest_drive)
    return nulled


def _better_null(inners: Real, phis: Real, last_null: Drives | None) -> tuple[Real, Real]:
    """Choose one of each interferometer's two nulls (2, B, M), and return its drives within the first turn.

    The first choice leaves the most room for the probes around it. A later one stays where those probes were made.
    """
    inners, phis = inners % tau, phis % tau
    if last_null is None:
        costs = sum(np.maximum(abs(drives - pi) - pi / 2, 0) ** 2 for drives in (inners, phis))
    else:
        costs = (inners - last_null.inner) ** 2 + (phis - last_null.phi) ** 2
    choice = np.argmin(costs, axis=0)
    return np.choose(choice, inners), np.choose(choice, phis)


def _allowing_for_heaters(column: Column, start: Real, errors: Errors, inner: Real, phi: Real) -> Real:
    """Return the setting in which heaters with these `errors` do what perfect ones would for the drives (B, M)."""
    wanted_inner, wanted_phi = inner + errors.inner_offset, phi
    for _ in range(_HEATING_ROUNDS):
        made_inner, made_phi = made_phases(errors, column.drives(column.driven(start, inner, phi)))
        inner = _within_range(inner + _least_turn(wanted_inner - made_inner), column.chip.mesh.highest_drive)
        phi = _within_range(phi + _least_turn(wanted_phi - made_phi), column.chip.mesh.highest_drive)
    return column.driven(start, inner, phi)


def _least_turn(angles: Real) -> Real:
    return (angles + pi) % tau - pi


def _around(null: Drives, highest_drive: float) -> list[Probe]:
    """Return four probes, to either side of the null in 2θ and in φ. Errors act on opposite ones alike, so they
    hardly move the null that is found between them."""
    probes: list[Probe] = []
    for step in (_PROBE_RAD, -_PROBE_RAD):
        probes.append((_within_range(null.inner + step, highest_drive), null.phi))
        probes.append((null.inner, _within_range(null.phi + step, highest_drive)))
    return probes


def _within_range(drives: Real, highest_drive: float) -> Real:
    """Stop drives at the end of the range, since a heater's slope error makes a jump by a turn inexact. Only those
    that lie far beyond it do jump."""
    clipped = np.clip(drives, 0, highest_drive)
    return np.where(abs(drives - clipped) < _MOST_CLIPPED_RAD, clipped, drives % tau)
