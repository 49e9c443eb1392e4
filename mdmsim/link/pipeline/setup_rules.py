"""The rules for a setup through the mesh: which links are refused or get a note, and the memory a trial needs."""

from mdmsim.link.control.setup.fitting.fit import MOST_DERIVATIVES
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.transmitter.training import Gaussian
from mdmsim.notes import Note, doubt, info

# On fewer settings than this, a solver may need more iterations than that.
_MANY_SETTINGS = 30
_MANY_ITERATIONS = 30


def check_mesh_setup(link: Link) -> None:
    """Raise ValueError if the link's setup cannot work on its compensator."""
    if not link.compensation.optical:
        raise ValueError(
            f"This setup needs a mesh, but compensation is {link.compensation.name_in_messages}. "
            "Use optical_equalizer or optical_precoder."
        )
    if isinstance(link.setup, Probing):
        link.setup.check(link.detectors.largest_group_size)
    if isinstance(link.setup, SelfConfiguration) and not link.mesh.triangular:
        raise ValueError("Self-configuration needs the triangular layout. Add mesh: {layout: triangular}.")


def mesh_setup_notes(link: Link) -> list[Note]:
    """Return notes on noisy readings, on an unused training, and on too few settings or iterations for probing."""
    notes = []
    if link.training_noise == link.receiver.noise:
        text = (
            "The setup's readings are as noisy as one data symbol, though a real bench would average for longer. "
            "Add training_snr_db, such as 40."
        )
        notes.append(info("noisy_readings", text))
    scene = link.scene
    if not isinstance(scene.training, Gaussian) or scene.length != Gaussian().length_for(scene.modes):
        text = "This setup sends no training symbols, so their kind and length change nothing."
        notes.append(info("idle_training", text))
    if isinstance(link.setup, Probing):
        notes += _too_few_settings(link.setup, link) or _too_few_iterations(link.setup, link)
    return notes


def mesh_setup_memory(link: Link) -> float:
    """Return the doubles that the setup holds at its peak, for each trial of a block."""
    if isinstance(link.setup, Probing):
        return _probing_memory(link.setup, link)
    modes = link.detectors.largest_group_size
    doubles = 40 * modes**2
    if isinstance(link.setup, SelfConfiguration):
        doubles += (700 + 60 * link.setup.passes) * modes**2 + 1600 * modes
    return doubles


def _too_few_settings(probing: Probing, link: Link) -> list[Note]:
    """Each group has a mesh of its own, and the smallest ones need the most settings."""
    if not link.retrieval and not probing.learn_chip:
        return []  # The estimator `perfect` needs no readings.
    for modes in sorted(group.stop - group.start for group in link.detectors.groups):
        if notes := probing.doubts(modes):
            return notes
    return []


def _too_few_iterations(probing: Probing, link: Link) -> list[Note]:
    """Only an estimate that is used as it is can suffer from this."""
    if probing.learn_chip or not link.retrieval or link.detectors.largest_group_size == 1:
        return []
    solver = link.retrieval.solver
    if solver.unitary or not 0 < solver.stop < _MANY_ITERATIONS or probing.settings >= _MANY_SETTINGS:
        return []
    text = (
        f"Probing with {probing.settings} settings is like a training of only {probing.settings} symbols per mode, on "
        f"which iterations: {solver.stop} may stop too early. Use unitary_ml, or iterations: converged."
    )
    return [doubt("may_stop_early", text)]


def _probing_memory(probing: Probing, link: Link) -> float:
    """Return about how many doubles probing holds for one trial."""
    modes = link.detectors.largest_group_size
    readings = probing.settings * modes**2
    doubles = 10.0 * readings
    if link.retrieval:
        doubles += link.retrieval.memory(probing.settings * modes)
    if probing.learn_chip:
        doubles += 20 * readings + 4 * modes**3
        # The fit takes only a few trials at a time, so a whole block shares its derivatives and normal equations.
        unknowns = 5 * modes**2
        doubles += (4 * MOST_DERIVATIVES + 4 * unknowns**2) / link.scene.block_trials
    return doubles
