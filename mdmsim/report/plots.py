"""The plots that suit the axes of a sweep."""

import re
from collections.abc import Iterator
from math import log
from pathlib import Path

from mdmsim.report.cautions import unconverged
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import free_axes, group_by, is_numeric, key_columns
from mdmsim.report.facets import pages
from mdmsim.report.panel import BER, CROSSTALK, OPERATIONS, PENALTY, Measure
from mdmsim.report.style import SIGNATURE, caption, literal, plotting, save
from mdmsim.report.tables import Results
from mdmsim.store.account import UNFINISHED

Plot = tuple[str, list[Record], str, list[Measure]]  # file name, rows, horizontal axis, measures


def _plots(ber: list[Record], penalty: list[Record], axes: list[str]) -> Iterator[Plot]:
    others = [axis for axis in axes if axis != "snr_db"]
    numeric = [axis for axis in others if is_numeric(ber, axis)]
    crossed = any(record["penalty_db"] is not None for record in penalty)
    if "snr_db" in axes or not numeric:
        x = "snr_db" if "snr_db" in axes or not others else others[0]
        yield "ber", ber, x, [BER]
        yield "crosstalk", ber, x, [CROSSTALK]
    if crossed and not numeric and others:
        yield "penalty", penalty, others[0], [PENALTY]

    # Against the other axes, BER and crosstalk are shown at the SNR that comes nearest the first target.
    def distance(own: list[Record]) -> float:
        return sum(abs(log((record["ber_ideal"] + 1e-300) / penalty[0]["target_ber"])) for record in own)

    at_one_snr = min(group_by(ber, ["snr_db"]).values(), key=distance)
    for axis in numeric:
        costed = axis == "update_interval_ms" and any(record["operations_per_second"] for record in ber)
        yield f"ber_vs_{axis}", at_one_snr, axis, [BER, OPERATIONS] if costed else [BER]
        yield f"crosstalk_vs_{axis}", at_one_snr, axis, [CROSSTALK]
        if crossed:
            yield f"penalty_vs_{axis}", penalty, axis, [PENALTY]


def _flagged(results: Results) -> tuple[list[Record], list[Record]]:
    """Copies of both tables that say where the solver had not converged."""
    keys, doubtful = key_columns(results.penalty), unconverged(results.ber)
    points, curves = {id(record) for record in doubtful}, group_by(doubtful, keys)
    return (
        [record | {"unconverged": id(record) in points} for record in results.ber],
        [record | {"unconverged": tuple(record[key] for key in keys) in curves} for record in results.penalty],
    )


def write_plots(results: Results, name: str, folder: Path) -> list[Path]:
    """Draw them into `folder`, and remove those of ours that an earlier config left there."""
    (ber, penalty), axes, written = _flagged(results), free_axes(results.ber), []
    unfinished = sum(record["stop_reason"] == UNFINISHED for record in ber)
    with plotting():
        for stem, records, x, measures in _plots(ber, penalty, axes):
            candidates = [axis for axis in [*axes, "target_ber"] if axis in records[0]]
            varying = [axis for axis in candidates if len(group_by(records, [axis])) > 1]
            context = ("compensation", "modes", "training_length", "snr_db", "target_ber")
            fixed = [c for c in context if c in records[0] and len(group_by(records, [c])) == 1]
            title = f"{literal(name)}: {caption(fixed, tuple(records[0][c] for c in fixed))}".rstrip(": ")
            if unfinished:
                title += f" ({unfinished} of {len(ber)} points unfinished)"
            for page, figure in enumerate(pages(records, x, varying, measures, title)):
                written += save(figure, folder / (f"{stem}_page{page + 1}" if page else stem))
    for path in folder.iterdir():
        ours = re.fullmatch(r"(ber|crosstalk|penalty)(_vs_\w+|_page\d+)?\.(png|pdf)", path.name)
        if ours and path not in written and SIGNATURE.encode() in path.read_bytes():
            path.unlink(missing_ok=True)
    return written
