"""What a link's `tracking` comes to: the size and the time of an update, and the loop that is designed for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdmsim.link.channel.drift import Drift
from mdmsim.link.control.tracking.design import LoopDesign
from mdmsim.link.control.tracking.operations import operations_per_correction, operations_per_symbol
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.control.tracking.update import lag
from mdmsim.link.pipeline.assembly import Link

_PILOT_EDGE_SYMBOLS = 4  # A pilot is held so long beyond the fibre's spread, for its edges and the receiver's filter.


@dataclass(frozen=True)
class TrackingPlan:
    """The figures that follow from a `link` and its `tracking`, and that are the same for every trial."""

    tracking: Tracking
    link: Link

    @cached_property
    def symbols(self) -> int:
        """The symbols of one update."""
        return self.tracking.symbols_per_update(self.link.drift, self.link.mesh.settling_ms)

    @property
    def period_ms(self) -> float:
        """The time from one update to the next."""
        return self.symbols / self.tracking.symbols_per_ms

    @property
    def delay_ms(self) -> float:
        """The time from an update's last symbol until its correction is in effect."""
        return self.tracking.delay_ms + self.computing_ms + self.link.mesh.settling_ms

    @cached_property
    def computing_ms(self) -> float:
        """The time that the controller takes for one update, up to the heaters' new drives."""
        if not self.link.controller.takes_time:
            return 0.0
        return self.link.controller.computing_ms(self.operations(delayed=True) + self._programming_operations())

    @property
    def assumed_drift(self) -> Drift:
        return self.tracking.assumed(self.link.drift)

    @property
    def group_sizes(self) -> list[int]:
        """The sizes of the sets of modes that are corrected together."""
        return [group.stop - group.start for group in self.link.detectors.groups]

    @property
    def fourth_moment(self) -> float:
        """The mean of |x|⁴ over the symbols x."""
        return float(np.mean(self.link.transmitter.modulation.amplitudes**4))

    @property
    def pilot_share(self) -> float:
        """The share of the time that pilots take. Without a waveform symbols take no time, and so it is 0.

        A pilot is held until all of its echoes have arrived, and so meets the fibre's matrix at the carrier.
        """
        waveform = self.link.waveform
        if not self.tracking.pilots or not waveform:
            return 0.0
        symbol_ps = 1000 / waveform.symbol_rate_gbd
        pilot_ps = waveform.span_ps(self.link.scene.channel) + _PILOT_EDGE_SYMBOLS * symbol_ps
        return self.tracking.symbols_per_ms * pilot_ps * 1e-9

    def design(self, drift: Drift, period_ms: float) -> LoopDesign:
        """Return the loop for a fibre with this `drift`, and an update every `period_ms`."""
        intensities = self.link.transmitter.modulation.amplitudes**2
        variance = float(np.mean(intensities * self.link.receiver.noise.variances(intensities)))
        return LoopDesign.of(self.link.mode_groups, drift, period_ms, variance / self.symbols)

    def operations(self, delayed: bool) -> float:
        """Return the tracker's operations in one update. It is `delayed` if it must remember its corrections."""
        compensation = self.link.compensation
        amplitudes = self.link.transmitter.modulation.amplitudes
        per_symbol = operations_per_symbol(
            self.group_sizes, amplitudes, unitary=compensation.optical, decided=not self.tracking.pilots
        )
        per_correction = operations_per_correction(
            self.group_sizes,
            len(amplitudes),
            unitary=compensation.optical,
            at_receiver=compensation.at_receiver,
            delayed=delayed,
            smooth=self.design(self.assumed_drift, self.period_ms).smoothness > 0,
        )
        return self.symbols * per_symbol + per_correction

    def operations_per_interval(self, period_ms: float) -> float:
        """Return the tracker's operations in the update interval, with an update every `period_ms`."""
        delayed = lag(self.delay_ms / period_ms) > 0
        return self.operations(delayed) * self.link.drift.update_interval_ms / period_ms

    def simulation_steps(self, symbols: int) -> float:
        """Return the work of simulating an update, in steps of the innermost loops of about a nanosecond each."""
        modes = self.link.scene.modes
        return float((modes + 2) ** 2 * (modes + symbols))

    def _programming_operations(self) -> float:
        """Return the operations that turn W into the heaters' drives, for a controller that knows their crosstalk."""
        if not self.link.compensation.optical:
            return 0.0
        mesh = self.link.mesh
        operations = 0.0
        for size in self.group_sizes:
            chip = mesh.flawless(1, size)
            errors = chip.errors._replace(heater_crosstalk=np.full(1, mesh.heater_crosstalk))
            operations += chip.with_errors(errors).programming_operations
        return operations
