"""Why a fit is poor. A cause is named only if its mend, tried on a few detectors, predicts unseen readings better."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import works
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.lab.mismatch import other_orders, other_units
from mdmsim.lab.scoring import Rehearsal, Score

IMPERFECT = 0.99  # a held-out correlation that leaves something to explain
POOR = 0.9  # a mend must leave at most 0.8 of the misfit, or a half if the correlation stays below this
_ROUNDS = 4  # of fitting the rows and a mend's own numbers in turn


@dataclass(frozen=True)
class _Mend:
    words: str
    readings: np.ndarray
    fields: np.ndarray | None = None
    clips: bool = True  # False if it accounts for the readings that pile up at the top


class Inquiry:
    """Into the `fields` (N, D) that were saved as `values`, and readings that count in `unit`s."""

    def __init__(self, values: np.ndarray, fields: np.ndarray, held: np.ndarray, unit: float, peaks_alike: bool):
        self._values, self._fields, self._held, self._unit, self._peaks_alike = values, fields, held, unit, peaks_alike
        self.rehearsal = cache(lambda reference: Rehearsal(fields, held, reference))

    def confirm(self, model: DetectorReadings, fit: RowFit, plain: Design) -> tuple[DetectorReadings, dict[str, str]]:
        """The `model` less any light that does not help with unseen readings, and the figures for the rest."""
        signal, evidence = np.linalg.norm(np.nan_to_num(model.readings[self._held] - fit.backgrounds)) or 1, {}

        def error(detectors: DetectorReadings) -> float:
            rehearsal = self.rehearsal(detectors.design.reference)
            score = rehearsal.score(detectors, rehearsal.fit(detectors, fit))
            return float(np.linalg.norm(np.nan_to_num(score.predicted - score.measured)) / signal)

        for name in ["reference"] * model.design.reference + ["background"] * model.free:
            simpler = replace(model, design=plain) if name == "reference" else replace(model, free=False)
            if (own := error(model)) < (other := error(simpler)):
                evidence[name] = f"\n  It takes the held-out error of {_count(model)} from {other:.1%} to {own:.1%}."
            else:
                model = simpler
        return model, evidence

    def explain(self, model: DetectorReadings, fit: RowFit, plain: Design) -> tuple[DetectorReadings, str, bool]:
        """The `model` less the light that a cause only mimics, that cause if any, and whether tops are saturation."""
        misfit = np.median(model.misfits(fit))
        if misfit * plain.length / np.median(model.spare) < 1 - IMPERFECT**2:
            return model, "", True
        # Every trial may have a background, and a reference too if the fault is grave enough to have hidden one.
        self._model, self._start = replace(model, free=True, tops=model.tops + np.inf), fit if misfit < 0.2 else None
        self._reference = bool(model.design.reference or misfit > 0.3)
        readings = np.where(model.counted, model.readings, np.nan)
        best, (score, mended) = None, self._score(_Mend("", readings))
        figures = f"That takes the held-out correlation of {_count(model)} from {score.median:.3f} to"
        for mend in self._mends(readings, model.readings):
            new, refit = self._score(mend)
            misfits = (1 - np.nan_to_num(each.correlations).clip(0) ** 2 for each in (score, new))
            if works(next(misfits), next(misfits), self._held.sum(), 0.8 if new.median > POOR else 0.5):
                best, score, mended = mend, new, refit
        if not best:
            return model, "", True
        free, reference = _light(mended) > _light(fit) / 4
        model = replace(model, free=model.free and bool(free), design=model.design if reference else plain)
        return model, f"{best.words}. {figures} {score.median:.3f}", best.clips

    def _fit(self, readings: np.ndarray, fields: np.ndarray | None, start: RowFit | None) -> tuple[RowFit, np.ndarray]:
        """A fit that has not seen the held-out measurements, and its fields (N, K) for all."""
        own = self.rehearsal(self._reference) if fields is None else Rehearsal(fields, self._held, self._reference)
        fit = own.fit(replace(self._model, readings=readings), start)
        return fit, own.inputs @ fit.rows.T

    def _score(self, mend: _Mend) -> tuple[Score, RowFit]:
        readings = mend.readings / (np.nanmax(abs(mend.readings), initial=0) or 1)
        fit, found = self._fit(readings, mend.fields, self._start if mend.fields is None else None)
        return Score(readings[self._held], abs(found[self._held]) ** 2), fit

    def _mends(self, readings: np.ndarray, raw: np.ndarray) -> Iterator[_Mend]:
        """The simple ones first, since a later one must do plainly better."""
        yield _Mend("The readings' sign is reversed, as by an inverting amplifier: negate them", -readings)
        if self._unit < 200:
            yield _Mend("The readings are logarithmic, in dB: give linear power", 10 ** (readings * self._unit / 10))
        counts = (raw * self._unit).round(4)
        for size in (2**8, 2**16, 2**32):
            if size / 4 < np.nanmax(abs(counts)) < size and not np.nansum(counts % 1):
                words = "Some readings have wrapped around, as when a dark level is subtracted from unsigned integers"
                yield _Mend(f"{words}: convert to float first", (counts + size / 4) % size - size / 4, clips=False)
        for power in (2, 2.2, 0.5, 1.4, 0.7):
            words = f"The response is not linear in power: raise the readings to about the power {power}"
            yield _Mend(words, np.sign(readings) * abs(readings) ** power)
        for words, fields in other_units(self._values, self._fields, readings):
            yield _Mend(words, readings, fields)
        for words, moved in other_orders(self._fields, readings):
            yield _Mend(words, moved)
        fit, found = self._fit(readings, None, self._start)
        if readings.shape[1] > 1:
            yield from self._each_frame(readings, fit, found)
        if len(np.unique(np.angle(self._fields[:64]).round(2))) > 8:
            yield self._bent(readings, fit, found)
        if np.count_nonzero(~self._held) > 6 * self._fields.shape[1]:
            times = np.linspace(-1, 1, len(readings))[:, None]
            words = "The matrix drifts: measure faster. The mend lets it change at a steady rate"
            yield _Mend(words, readings, np.c_[self._fields, times * self._fields])
            for _ in range(_ROUNDS):
                first = readings - abs(self._fit(readings - abs(found) ** 2, None, None)[1]) ** 2
                fit, found = self._fit(first, None, fit)
            words = "Each detector sees more than one field (speckle grains, polarisations or wavelengths)"
            yield _Mend(f"{words}: use smaller pixels or a polariser. The mend takes a second field off", first)

    def _each_frame(self, readings: np.ndarray, first: RowFit, fields: np.ndarray) -> Iterator[_Mend]:
        """A gain, or an offset, for each frame. A detector's comes from the others, or it would fit any reading."""
        others, there = 1 - np.eye(readings.shape[1]), np.isfinite(readings)
        for gain in (True, False):
            fit, found = first, fields
            for _ in range(_ROUNDS):
                seen, expected = np.nan_to_num(readings - fit.backgrounds) @ others, abs(found) ** 2 * there @ others
                if gain:
                    mended = (readings - fit.backgrounds) * expected / np.maximum(seen, 0.05 * expected + 1e-100)
                    mended += fit.backgrounds
                else:
                    mended = readings - (seen - expected) / np.maximum(there @ others, 1)
                fit, found = self._fit(mended, None, fit)
            if not gain:
                yield _Mend("Stray light or the dark level changes from frame to frame: subtract it from each", mended)
            elif self._peaks_alike:
                yield _Mend("Each frame is scaled to the same peak: save them without autoscaling", mended, clips=False)
            else:
                yield _Mend(
                    "The source's power changes from frame to frame: divide each by a monitor's reading", mended
                )

    def _bent(self, readings: np.ndarray, fit: RowFit, found: np.ndarray) -> _Mend:
        """The modulator's phase error as a smooth curve, by Gauss-Newton steps."""
        fields, modes = self._fields, self._fields.shape[1]
        asked = self._values if np.isrealobj(self._values) else np.angle(fields)
        curves = [asked, *(np.cos(k * np.arccos(asked % (2 * np.pi) / np.pi - 1)) for k in range(1, 7))]
        for _ in range(_ROUNDS):
            left = readings - fit.backgrounds - abs(found) ** 2
            used = np.isfinite(left) & ~self._held[:, None]
            # The rows and the reference take up a change's mean, and its part along the fields.
            changes = (each * fields - np.mean(each * fields) - np.mean(each) * fields for each in curves)
            slopes = [-2 * (found.conj() * (each @ fit.rows[:, :modes].T)).imag[used] for each in changes]
            weights = np.linalg.lstsq(np.transpose(slopes), left[used], rcond=1e-3)[0]
            fields = fields * np.exp(1j * sum(map(np.multiply, weights, curves)))
            fit, found = self._fit(readings, fields, fit)
        return _Mend("The modulator's phase is not the one asked for: calibrate its response", readings, fields)


def _light(fit: RowFit) -> np.ndarray:
    """The typical background, and intensity of the last input (the reference, if any), over the rows' power."""
    powers = np.vecdot(fit.rows, fit.rows).real + 1e-100
    return np.median([abs(fit.backgrounds) / powers, abs(fit.rows[:, -1]) ** 2 / powers], axis=1)


def _count(model: DetectorReadings) -> str:
    return f"the {len(model.tops)} brightest detectors" if len(model.tops) > 1 else "the one detector"
