"""Which curve each curve is compared with, for the `difference` columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mdmsim.notes import Note, info
from mdmsim.report.tables.points import solve_length
from mdmsim.report.tables.records import Cells, cells_of, varying
from mdmsim.report.tables.run import Run, StoredCurve


class Comparison(NamedTuple):
    """The curve to compare with, or None for a curve that is a baseline itself. `name` is for the notes."""

    baseline: StoredCurve | None
    name: str = ""
    notes: Sequence[Note] = ()


class Baselines:
    """Compares like with like: a curve with the baseline estimator's at the same link, and at the same iterations.

    The baseline estimator is the one that the config names, or else the first.
    """

    def __init__(self, run: Run) -> None:
        layout = run.layout
        self.estimator_columns = layout.estimator_columns or ["estimator", "iterations"]
        self._wanted: dict[str, Any] = layout.baseline or {"estimator": run.curves[0].labels["estimator"]}
        self._link_columns = [column for column in run.curves[0].labels if column not in self.estimator_columns]
        self._curves_by_link: dict[Cells, list[StoredCurve]] = {}
        for curve in run.curves:
            self._curves_by_link.setdefault(cells_of(curve.labels, self._link_columns), []).append(curve)

    def of(self, curve: StoredCurve, target: float) -> Comparison:
        """Return the curve that `curve` is compared with, and notes where that choice is not the obvious one."""
        rivals = self._curves_by_link[cells_of(curve.labels, self._link_columns)]
        candidates = [rival for rival in rivals if self._wanted.items() <= rival.labels.items()]
        is_substitute = not candidates
        if is_substitute:
            first_estimator = rivals[0].labels["estimator"]
            candidates = [rival for rival in rivals if rival.labels["estimator"] == first_estimator]
        swept = varying([candidate.labels for candidate in candidates], self.estimator_columns)

        is_like = True
        if len(candidates) == len(rivals):
            # There is no other estimator, so its own curves are compared with the first that has a penalty.
            baseline = next((candidate for candidate in candidates if candidate.mean_crossing(target)), candidates[0])
        else:
            baseline, is_like = _most_alike(curve, candidates, swept)
        if baseline is curve:
            return Comparison(None)

        name = _name_of(baseline, swept)
        notes = []
        if is_substitute:
            text = f"The difference is from {name}, since the baseline did not run at these settings."
            notes.append(info("other_baseline", text))
        elif not is_like:
            text = f"The difference is from {name}, since the baseline has no curve with the same parameters."
            notes.append(info("other_baseline", text))
        elif swept and sum(rival.labels["estimator"] == curve.labels["estimator"] for rival in rivals) == 1:
            # This estimator is not swept, so its parameters may equal the baseline's by chance.
            notes.append(info("other_baseline", f"The difference is from {name}."))
        return Comparison(baseline, name, notes)


def _most_alike(curve: StoredCurve, candidates: list[StoredCurve], swept: list[str]) -> tuple[StoredCurve, bool]:
    """Return the candidate that shares most of the `swept` parameters with `curve`, and whether it shares all.

    Among equals, the longest solve is taken.
    """

    def shared(candidate: StoredCurve) -> int:
        return sum(candidate.labels[column] == curve.labels[column] for column in swept)

    best = max(candidates, key=lambda candidate: (shared(candidate), solve_length(candidate.labels)))
    return best, shared(best) == len(swept)


def _name_of(curve: StoredCurve, swept: list[str]) -> str:
    settings = [f"{column}={curve.labels[column]}" for column in swept if curve.labels[column] is not None]
    name = str(curve.labels["estimator"])
    return f"{name} with {', '.join(settings)}" if settings else name
