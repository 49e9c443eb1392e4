"""Which stages go together, what a user should know about them before a run, and how much memory they take.

A stage does not know the rest of the link, so these rules stand here. Those of a larger subject stand beside its step.
"""

from collections.abc import Callable
from math import inf

from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.control.controller import Controller
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.mesh_setup import check_computing_time
from mdmsim.link.pipeline.refinement import check_refinement, refinement_memory
from mdmsim.link.pipeline.setup_rules import check_mesh_setup, mesh_setup_memory, mesh_setup_notes
from mdmsim.link.pipeline.signal_rules import check_lasers, check_waveform, signal_notes, waveform_memory
from mdmsim.link.pipeline.tracking.rules import check_tracking, tracking_memory, tracking_notes
from mdmsim.link.pipeline.training import check_training, training_memory
from mdmsim.notes import Note, info


def objections(link: Link) -> list[tuple[str, str]]:
    """Return the config key of each stage that cannot serve the link, with the reason."""
    checks: dict[str, Callable[[Link], None]] = {
        "channel": _check_channel,
        "training": _check_training_sequence,
        "lasers": check_lasers,
        "mesh": _check_mesh,
        "drift": _check_drift,
        "setup": check_training if link.setup.sends_training else check_mesh_setup,
        "controller": check_computing_time,
        "refinement": check_refinement,
        "tracking": check_tracking,
        "waveform": check_waveform,
        "estimators": _check_estimator,
    }
    found = []
    for key, check in checks.items():
        try:
            check(link)
        except ValueError as error:
            found.append((key, str(error)))
            if key in ("channel", "training"):
                break  # The other checks rely on the numbers of modes and of symbols.
    return found


def notes(link: Link) -> list[Note]:
    """Return what can be said about the link before any trial is run."""
    found = _mesh_notes(link) + _drift_notes(link) + _controller_notes(link)
    if not link.setup.sends_training:
        found += mesh_setup_notes(link)
    return found + tracking_notes(link) + signal_notes(link)


def memory(link: Link) -> float:
    """Return the doubles that one trial holds at its peak."""
    matrix = link.scene.modes**2
    doubles: float = 20 * link.slots * matrix
    if link.drift.moves:
        doubles += 16 * link.drift.steps * matrix
    doubles += training_memory(link) if link.setup.sends_training else mesh_setup_memory(link)
    return doubles + refinement_memory(link) + tracking_memory(link) + waveform_memory(link)


def _check_channel(link: Link) -> None:
    link.scene.channel.check(link.scene.modes)


def _check_training_sequence(link: Link) -> None:
    link.scene.training.check(link.scene.modes)


def _check_drift(link: Link) -> None:
    link.drift.check()


def _check_estimator(link: Link) -> None:
    if link.retrieval:
        link.retrieval.check()


def _check_mesh(link: Link) -> None:
    if link.mesh != Mesh() and not link.compensation.optical:
        raise ValueError(
            f"Only an optical compensation has a mesh, but compensation is {link.compensation.name_in_messages}. "
            "Use optical_precoder or optical_equalizer, or remove mesh."
        )


def _mesh_notes(link: Link) -> list[Note]:
    if link.mesh.settling_us and link.drift.coherence_time_ms == inf and not link.tracked:
        text = "The fibre stands still, so settling_us changes nothing. Add drift.coherence_time_ms."
        return [info("idle_settling", text)]
    return []


def _drift_notes(link: Link) -> list[Note]:
    """Return a note if `drift` has settings that change nothing, because the fibre stands still."""
    drift = link.drift
    if drift.coherence_time_ms < inf or drift == Drift():
        return []
    if drift.smoothness_ms:
        idle_key = "smoothness_ms"
    elif link.tracked:
        return []  # A tracker works through the interval even on a still fibre.
    else:
        idle_key = "the update interval"
    text = f"The fibre stands still, so {idle_key} changes nothing. Add drift.coherence_time_ms."
    return [info("idle_interval", text)]


def _controller_notes(link: Link) -> list[Note]:
    if link.controller == Controller():
        return []
    uses_readings = link.retrieval is not None or not link.setup.sends_training
    if not link.compensation.trained or not uses_readings:
        text = "This link is set without readings or arithmetic, so the controller's values change nothing."
        return [info("idle_controller", text)]
    if link.controller.takes_time and link.drift.coherence_time_ms == inf:
        text = "The fibre stands still, so controller.gflops changes nothing. Add drift.coherence_time_ms."
        return [info("idle_controller", text)]
    return []
