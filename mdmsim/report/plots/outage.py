"""The plot of how the penalty is spread over the channels."""

from dataclasses import replace
from functools import partial

import numpy as np

from mdmsim.link.receiver.photoreceiver import SNR_DB_PER_POWER_DB
from mdmsim.report.plots.chart import Measure, NamedCharts
from mdmsim.report.plots.library import Axes
from mdmsim.report.plots.looks import Looks, ink, line_width, stroked_marker
from mdmsim.report.plots.panel import mark_doubts
from mdmsim.report.plots.scales import needs_log, plain_log_ticks, tick_round_values
from mdmsim.report.plots.sweep import Sweep
from mdmsim.report.tables.records import Record, having

_FEWEST_CHANNELS = 32  # Fewer do not show a distribution.
_MOST_STEPS = 300  # A curve has a step for every channel of its tail, and for fewer of the rest.


def outage_charts(sweep: Sweep) -> NamedCharts:
    """Yield the chart of how the penalty is spread over the channels, unless they all have the same penalty."""
    snr_db_per_db = SNR_DB_PER_POWER_DB if sweep.has_receiver else 1
    rows = []
    for row in having(sweep.penalty, "_reading"):
        penalties = row["_reading"].curve.trial_penalties(row["_reading"].target, True)
        if len(penalties) >= _FEWEST_CHANNELS:
            rows.append(row | {"_penalties": penalties / snr_db_per_db})
    every_penalty = np.concatenate([[], *(row["_penalties"] for row in rows)])
    finite = every_penalty[np.isfinite(every_penalty)]
    if finite.size == 0 or np.ptp(finite) <= 1e-6:
        return

    noun, remarks = sweep.strength_noun, []
    if lacking := len(sweep.penalty) - len(rows):
        remarks.append(f"Not shown: {lacking} of {len(sweep.penalty)} curves, with no penalty or too few trials.")
    if above := int(np.isposinf(every_penalty).sum()):
        channels = "1 channel does" if above == 1 else f"{above:,} channels do"
        remarks.append(f"{channels} not reach the target at these {noun}s.")
    if below := int(np.isneginf(every_penalty).sum()):
        channels = "1 channel is" if below == 1 else f"{below:,} channels are"
        remarks.append(f"{channels} below the target at every {noun}.")

    meaning = "Each channel has a penalty of its own. A curve gives the share of channels that need more than that."
    if any(row["_reading"].curve.rows[0].update_method for row in rows):
        meaning += " On a moving fibre, each slot of the update interval counts as a channel."
    label, title = "Share of channels that are worse", "Spread of the penalty over the channels"
    measure = Measure("_penalties", label, title, meaning, draw=partial(_draw, noun))
    yield "outage", replace(sweep.penalty_chart, records=rows, x=None, measure=measure, remarks=remarks)


def _draw(strength_noun: str, axes: Axes, looks: Looks, curves: list[list[Record]]) -> None:
    """Draw for each curve the share of channels that exceed each penalty, with a star at its outage penalty."""
    records = [curve[0] for curve in curves]
    axes.set_xlabel(f"A channel's own {strength_noun} penalty (dB)")
    typical = sorted(penalty for row in records for penalty in (row["_penalties"].min(), row["penalty_db"]))
    if needs_log(typical):
        axes.set_xscale("log")
        width = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        tick_round_values(axes, "penalty_db", typical[0], 2 * typical[-1], width)

    for record in records:
        look = looks.of(record)
        looks.name_in_legend(record)
        worst_first = np.sort(record["_penalties"])[::-1]
        ranks = np.unique(np.geomspace(1, len(worst_first), _MOST_STEPS).round().astype(int))
        ranks = ranks[np.isfinite(worst_first[ranks - 1])]
        axes.plot(worst_first[ranks - 1], ranks / len(worst_first), markevery=0.15, drawstyle="steps-post", **look)
        if record["outage_penalty_db"] is not None:
            place = record["outage_penalty_db"], record["_run"].layout.outage
            star = stroked_marker("*", 2.4, 0.5) | {"markeredgecolor": ink(), "markerfacecolor": look["color"]}
            looks.explain("Outage penalty", star)
            axes.plot(*place, zorder=3, **star)
            mark_doubts(axes, looks, [(*place, record["_notes"])], look["color"])

    _draw_outage_levels(axes, looks, records)
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis, *axes.get_ylim())


def _draw_outage_levels(axes: Axes, looks: Looks, records: list[Record]) -> None:
    """Draw a line at the outage's share, if a penalty was read there or the config asked for one."""
    with_outage = having(records, "outage_penalty_db")
    asked = [record for record in records if record["_run"].layout.outage_asked]
    for share in dict.fromkeys(record["_run"].layout.outage for record in [*with_outage, *asked]):
        name = f"{100 * share:g} % outage"
        if not with_outage:
            name += " (not read: see the note in penalty.csv)"
        line = {"color": ink(), "linewidth": line_width(0.6), "zorder": 1}
        looks.explain(name, line)
        axes.axhline(share, **line)
