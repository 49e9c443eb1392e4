"""The morning view in the terminal: a short table, and what to beware of."""

from collections.abc import Sequence
from typing import Any

from mdmsim.report.curves import Record
from mdmsim.report.dimensions import free_axes, group_by
from mdmsim.report.tables import Results
from mdmsim.store.account import UNFINISHED

_MOST_ROWS = 60


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def show(cell: Any) -> str:
        text = "-" if cell is None else f"{cell:g}" if isinstance(cell, float) else str(cell)
        return text if text.isprintable() else repr(text)

    lines = [list(header), *([show(cell) for cell in row] for row in rows)]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _ber(record: Record) -> str:
    if record["ber"] is None:
        return "not run"
    if not record["ber"]:
        return f"< {record['ber_high']:.1e}"
    width = (
        "" if record["ber_high"] is None else f" ±{(record['ber_high'] - record['ber_low']) / 2 / record['ber']:.1%}"
    )
    return f"{record['ber']:.3e}{width}"


def _penalty(record: Record) -> str | None:
    if record["penalty_db"] is None:
        return None
    low, high = record["penalty_low"], record["penalty_high"]
    return f"{round(record['penalty_db'], 3) + 0.0:.3f}" + ("" if None in (low, high) else f" ±{(high - low) / 2:.3f}")


def _remark(records: list[Record]) -> str:
    reasons = {record["stop_reason"] for record in records}
    return " ".join(reason for reason in (UNFINISHED, "max_trials") if reason in reasons)


def summary(results: Results) -> str:
    """A line for each curve if the curves reach a target BER, and for each point if not."""
    axes = list(dict.fromkeys(["estimator", *free_axes(results.ber)]))
    if any(record["penalty_db"] is not None for record in results.penalty):
        axes = [axis for axis in axes if axis != "snr_db"]
        targets, curves = group_by(results.penalty, ["target_ber"]), group_by(results.ber, axes)
        header = [*axes, "trials", *(f"penalty_db at {target:.2g}" for (target,) in targets), ""]
        rows = []
        for labels, penalties in group_by(results.penalty, axes).items():
            trials = sorted({record["trials"] for record in curves[labels]})
            span = f"{trials[0]}-{trials[-1]}" if len(trials) > 1 else trials[0]
            rows.append([*labels, span, *map(_penalty, penalties), _remark(curves[labels])])
    else:
        axes = list(dict.fromkeys([*axes, "snr_db"]))
        header = [*axes, "trials", "ber", "ber_ideal", "crosstalk_db", ""]
        rows = [
            [
                *(r[axis] for axis in axes),
                r["trials"],
                _ber(r),
                f"{r['ber_ideal']:.3e}",
                r["crosstalk_db"] and round(r["crosstalk_db"], 2),
                _remark([r]),
            ]
            for r in results.ber
        ]
    text = text_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        text += f"\n... and {len(rows) - _MOST_ROWS} more rows in the CSV files"
    if unfinished := sum(record["stop_reason"] == UNFINISHED for record in results.ber):
        text += f"\n{unfinished} of {len(results.ber)} points are unfinished; the run's own command finishes them"
    return text
