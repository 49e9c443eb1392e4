"""An equalizer's filter on the phases Φ of its outputs, in the end-to-end matrix Φ (I + E).

An equalizer rotates the outputs, while E refers to the sent symbols, so it must know Φ. An error in Φ turns each
correction aside, and so shows in the later measurements, in quadrature to that correction.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.linalg.planes import phasor
from mdmsim.link.control.tracking.kalman import LARGEST_VARIANCE, TINY, Filters, entry, set_entry


class OutputPhases(NamedTuple):
    """The first six arrays have an entry for each mode, and the last two for each unknown of the `Filters`."""

    phasors: Complex  # The estimate of Φ's diagonal.
    drifts: Real  # The variance that the fibre adds to each phase in an update.
    variances: Real
    group_factors: Real  # n / (n − 1) in a group of n modes, since only differences of phase are seen.
    steps: Real  # The latest change of each phase.
    informations: Real  # The Fisher information of the latest batch.
    sensitivities: Real  # The derivative of the error in an unknown of E_lk by the error in φ_l − φ_k.
    rate_sensitivities: Real  # The same for that unknown's rate.


def new_output_phases(group_sizes: list[int], drifts: Real, start_variance: float, unknowns: int) -> OutputPhases:
    """Return the filter of the output phases at its start, where each phase is zero with `start_variance`."""
    modes = sum(group_sizes)
    factors = [size / max(size - 1, 1) for size in group_sizes]
    return OutputPhases(
        phasors=np.ones(modes, complex),
        drifts=drifts,
        variances=np.full(modes, float(start_variance)),
        group_factors=np.repeat(factors, group_sizes),
        steps=np.zeros(modes),
        informations=np.zeros(modes),
        sensitivities=np.zeros(unknowns),
        rate_sensitivities=np.zeros(unknowns),
    )


@inlined
def phase_difference(phases: OutputPhases, upper: int, lower: int) -> complex:
    """Return exp(i (φ_l − φ_k)), which turns E_lk into the rotation of the outputs that causes it."""
    return phases.phasors[upper] * phases.phasors[lower].conjugate()


@inlined
def _times_i(value: complex) -> complex:
    return complex(-value.imag, value.real)


@inlined
def _gather_evidence(phases: OutputPhases, filters: Filters) -> None:
    """Set each phase's `steps` to the score that the filters' innovations give it, and fill in its information."""
    rates = filters.rates
    for mode in range(len(phases.steps)):
        phases.steps[mode] = 0.0
        phases.informations[mode] = 0.0
    for pair in range(len(filters.pairs)):
        # Corrections that are still on their way have not yet been turned aside.
        unapplied = -_times_i(entry(filters.expected, pair))
        score = information = 0.0
        for unknown, unapplied_part in ((2 * pair, unapplied.real), (2 * pair + 1, unapplied.imag)):
            gain = filters.gains[unknown]
            sensitivity = phases.sensitivities[unknown] + unapplied_part
            weight = sensitivity / (filters.variances[unknown] + TINY)
            score += weight * filters.steps[unknown]
            information += weight * gain * sensitivity
            phases.sensitivities[unknown] -= gain * sensitivity
            if len(rates.steps):
                phases.rate_sensitivities[unknown] -= rates.ratios[unknown] * gain * sensitivity
        upper, lower = filters.pairs[pair, 0], filters.pairs[pair, 1]
        phases.steps[upper] += score
        phases.steps[lower] -= score
        phases.informations[upper] += information
        phases.informations[lower] += information


@inlined
def _estimate_phases(phases: OutputPhases) -> None:
    """Take one scalar Kalman step for each phase."""
    for mode in range(len(phases.steps)):
        prior = min(phases.variances[mode] + phases.drifts[mode], LARGEST_VARIANCE)
        phases.variances[mode] = prior / (1.0 + prior * phases.group_factors[mode] * phases.informations[mode])
        phases.steps[mode] *= phases.variances[mode]
        phases.phasors[mode] *= phasor(phases.steps[mode])


@inlined
def _refer_steps_to_outputs(phases: OutputPhases, filters: Filters) -> None:
    """Revise the filters' steps for the new Φ, and turn them into rotations of the outputs."""
    rates = filters.rates
    for pair in range(len(filters.pairs)):
        upper, lower = filters.pairs[pair, 0], filters.pairs[pair, 1]
        phase_step = phases.steps[upper] - phases.steps[lower]
        to_outputs = phase_difference(phases, upper, lower)

        sensitivity = entry(phases.sensitivities, pair)
        step = entry(filters.steps, pair) + phase_step * sensitivity
        set_entry(filters.steps, pair, step * to_outputs)
        sensitivity += _times_i(step)
        if len(rates.steps):
            # The rates are kept as rotations of the outputs too, so a change of Φ leaves them alone.
            rate_sensitivity = entry(phases.rate_sensitivities, pair)
            rate_step = entry(rates.steps, pair) + phase_step * rate_sensitivity
            set_entry(rates.steps, pair, rate_step * to_outputs)
            rate_sensitivity += _times_i(rate_step)
            sensitivity += rates.motion.reach * rate_sensitivity
            set_entry(phases.rate_sensitivities, pair, rates.motion.keep * rate_sensitivity)
        set_entry(phases.sensitivities, pair, sensitivity)


@inlined
def follow_phases(phases: OutputPhases, filters: Filters) -> None:
    """Update Φ from the filters' steps, and leave in those the rotation of the outputs that is to be undone."""
    _gather_evidence(phases, filters)
    _estimate_phases(phases)
    _refer_steps_to_outputs(phases, filters)
