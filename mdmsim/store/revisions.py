"""What each release computes again, so that blocks from before and after a change are never added together.

A point's key holds the number of rows that apply to it. So a released row is never changed or removed, and its
test spells out any threshold instead of importing one that may be tuned. docs/upgrading.md shows the table.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mdmsim.link.channel.spectrum import Spectrum
from mdmsim.link.pipeline.point import Point


@dataclass(frozen=True)
class Revision:
    """From `release` on, the `points` (in words) for which `applies` holds have other numbers, for a `reason`."""

    release: str
    applies: Callable[[Point], bool]
    points: str
    reason: str


def _sees_perfect_phases(point: Point) -> bool:
    """On an ideal mesh, neither an exact inverse nor an equalizer depends on the phases of the channel's rows."""
    exact = point.scene.channel.known_unitary and not point.drift.moves and len(point.groups) == 1
    ideal = not point.mesh.phase_error_rad and point.mesh.phase_bits is None
    blind_to_phases = ideal and (exact or point.compensation.at_receiver)
    return not point.solver and point.compensation.trained and not blind_to_phases


def _is_large_fit(point: Point) -> bool:
    fitted = point.solver is not None and point.solver.kind in ("maximum_likelihood", "unitary_ml")
    return fitted and any(group.stop - group.start > 10 for group in point.groups)


def _is_middling_fit(point: Point) -> bool:
    all_sizes = [group.stop - group.start for group in point.groups]
    sizes = [size for size in all_sizes if 8 <= size <= 10]
    kind = point.solver.kind if point.solver and sizes else ""
    if kind == "maximum_likelihood":
        return point.refinement.kind != "none" or point.scene.length >= 10 * min(sizes)
    return kind == "unitary_ml"


def _meets_a_shared_echo(point: Point) -> bool:
    """Whether pulses meet a measured echo that all modes share.

    With its phase, such an echo spans less time, so the row of 0.3 for long delays may cease to apply. The row for
    every waveform would then only take its place in the count, and this one is needed to change the key.
    """
    channel = point.scene.channel
    return point.waveform is not None and isinstance(channel, Spectrum) and channel.shared_echo is not None


REVISIONS = (
    Revision(
        "0.2",
        _sees_perfect_phases,
        "`perfect`, wherever the phases of the channel's rows matter",
        "It kept the channel's own row phases, which intensities cannot show.",
    ),
    Revision(
        "0.2",
        _is_large_fit,
        "`maximum_likelihood` and `unitary_ml` on more than 10 modes",
        "They have another start and path, which never form the lifted system.",
    ),
    Revision(
        "0.3",
        lambda point: point.timed,
        "Every point with a moving fibre or with `tracking`",
        "The fibre moved only at its output. It moves on both sides, with new random draws.",
    ),
    Revision(
        "0.3",
        _is_middling_fit,
        "`unitary_ml` on 8 to 10 modes, and `maximum_likelihood` there if refined or trained on at least 10 symbols "
        "per mode",
        "They take the faster path of larger links, to the same fit within a small share of its error.",
    ),
    Revision(
        "0.3",
        lambda point: bool(point.waveform and point.waveform.symbols(point.scene.channel.delay_span_ps) > 2),
        "Every point with a `waveform` whose fibre's delays span more than two symbols",
        "The clock followed the mean of all echoes. It locks to the main pulse.",
    ),
    Revision(
        "0.4",
        lambda point: point.setup.kind in ("self_configuration", "dithering"),
        "Every point with `self_configuration` or `dithering`",
        "They were told the readings' unit and noise. They find both, and allow for imperfect heaters.",
    ),
    Revision(
        "0.4",
        lambda point: point.setup.kind == "probing",
        "Every point with `setup: probing`",
        "It was told the readings' unit and noise, and whether the fibre has loss. It finds them, and fits the gains "
        "and the heaters too.",
    ),
    Revision(
        "0.4",
        _meets_a_shared_echo,
        "Every point with a `waveform` whose measured H(f) has an echo that all modes share",
        "The echo's phase was removed with the instrument's. It follows from the ripple of the gain.",
    ),
    Revision(
        "0.4",
        lambda point: point.tracking is not None and not point.setup.sends_training,
        "Every point with `tracking` after a setup through the mesh",
        "The tracker's first gains followed the length of a training that was never sent. They follow the crosstalk "
        "that the setup left, and the tracker uses the chip that it learnt.",
    ),
    Revision(
        "0.4",
        lambda point: point.waveform is not None,
        "Every point with a `waveform`",
        "The data are one running waveform, with new random draws, and a near echo no longer drags the clock.",
    ),
)


def revisions_of(point: Point) -> list[Revision]:
    """Return the rows that apply to a point, oldest first."""
    return [revision for revision in REVISIONS if revision.applies(point)]
