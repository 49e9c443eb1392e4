"""The links that tracking can serve, its notes and its memory."""

from mdmsim.kernels.jit.lanes import LANES
from mdmsim.link.control.tracking.stage import MOST_SYMBOLS
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.tracking.lock import weakness
from mdmsim.link.pipeline.tracking.run import loop_design, work
from mdmsim.notes import Note, doubt

_FEWEST_UPDATES = 4
_LARGEST_QUEUE = 2**28  # bytes, of the compensators that wait out the delay
_LONGEST_TRIAL = 2e13  # in the steps of `work`


def check_tracking(link: Link) -> None:
    tracking = link.tracking
    if not tracking:
        return
    compensation, drift, modes = link.compensation, link.drift, link.scene.modes
    settling_ms, interval = link.mesh.settling_ms, drift.update_interval_ms
    symbols, delay_ms = tracking.symbols_per_update(drift, settling_ms), tracking.delay_ms + settling_ms
    if not compensation.trackable:
        raise ValueError(
            f"turns W directly, so it cannot serve {compensation.kind or 'a precoder of your own'}; use "
            "digital_precoder, optical_precoder or optical_equalizer"
        )
    link.transmitter.lasers.require_shared("Tracking")
    if (fewest := tracking.symbols_during(settling_ms)) > min(symbols, MOST_SYMBOLS):
        mend = f"raise symbols to {fewest}, or " * (fewest <= MOST_SYMBOLS)
        raise ValueError(f"it would update the mesh faster than that settles; {mend}lower symbols_per_ms")
    if tracking.symbols_per_ms * interval < _FEWEST_UPDATES * symbols:
        raise ValueError(
            f"an update_interval_ms of {interval:g} holds fewer than {_FEWEST_UPDATES} updates of {symbols} "
            "symbols; lengthen it in drift, raise symbols_per_ms or lower symbols"
        )
    if delay_ms >= interval:
        raise ValueError(
            f"with a delay of {delay_ms:g} ms no correction arrives within the update_interval_ms of "
            f"{interval:g}; shorten the delay, or lengthen the interval in drift"
        )
    waiting = delay_ms * tracking.symbols_per_ms / symbols
    if waiting * 32 * modes * (modes + LANES) > _LARGEST_QUEUE:
        raise ValueError(f"{waiting:.3g} updates would wait out delay_ms, too many to hold; raise symbols")
    updates, nodes = tracking.symbols_per_ms * interval / symbols, interval / drift.coherence_time_ms / drift.stride
    if updates * work(modes, symbols) + nodes * work(modes, 0) > _LONGEST_TRIAL:
        raise ValueError(
            "one trial would take hours; shorten update_interval_ms in drift (ten coherence times show the "
            "steady state), or lower symbols_per_ms"
        )


def tracking_notes(link: Link) -> list[Note]:
    tracking = link.tracking
    if not tracking:
        return []
    drift, settling_ms = link.drift, link.mesh.settling_ms
    symbols = tracking.symbols_per_update(drift, settling_ms)
    period = symbols / tracking.symbols_per_ms
    assumed, true = (loop_design(link, own, symbols, period) for own in (tracking.assumed(drift), drift))
    why = weakness(link, assumed, true, (tracking.delay_ms + settling_ms) / period, drift.update_interval_ms / period)
    mend = "raise symbols_per_ms" + ", shorten delay_ms" * bool(tracking.delay_ms)
    mend += ", assume the fibre's own motion" * (assumed != true)
    text = f"the tracker may lose its lock in trials too rare to be met, since {why}: {mend}, or run many trials"
    return [doubt("lock_at_risk", text)] if why else []


def tracking_memory(link: Link) -> float:
    if not link.tracking:
        return 0.0
    return 8 * link.slots * link.scene.modes**2
