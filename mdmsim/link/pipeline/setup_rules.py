"""The links that a setup through the mesh can serve, its notes and its memory."""

from mdmsim.link.control.setup.learning import SLOPES
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.transmitter.training import Gaussian
from mdmsim.notes import Note, doubt, info

_FEW_ITERATIONS, _SHORT = 30, 30  # a solver's, and settings
_MOST_LEARNT = 32  # modes; the fit has 3 D² unknowns


def check_mesh_setup(link: Link) -> None:
    if not link.compensation.optical:
        raise ValueError(
            f"This setup needs a mesh, but compensation is {link.compensation.name_in_messages}. "
            "Use optical_equalizer or optical_precoder."
        )
    if isinstance(link.setup, Probing):
        _check_probing(link.setup, link)
    if isinstance(link.setup, SelfConfiguration) and not link.mesh.triangular:
        raise ValueError("Self-configuration needs the triangular layout. Add mesh: {layout: triangular}.")


def mesh_setup_notes(link: Link) -> list[Note]:
    notes = []
    if link.training_noise == link.receiver.noise:
        text = (
            "A reading has the noise of one data symbol, but a bench averages longer. Add training_snr_db, such as 40."
        )
        notes.append(info("noisy_readings", text))
    scene = link.scene
    if not isinstance(scene.training, Gaussian) or scene.length != Gaussian().length_for(scene.modes):
        text = "This setup sends no training symbols, so their kind and length change nothing."
        notes.append(info("idle_training", text))
    if isinstance(link.setup, Probing):
        notes += _probing_notes(link.setup, link)
    return notes


def mesh_setup_memory(link: Link) -> float:
    if isinstance(link.setup, Probing):
        return _probing_memory(link.setup, link)
    doubles = 40 * link.detectors.largest**2
    if isinstance(link.setup, SelfConfiguration):
        doubles += 300 * (1 + link.setup.passes) * link.detectors.largest
    return doubles


def _check_probing(probing: Probing, link: Link) -> None:
    if probing.aimed and not probing.learn_chip:
        raise ValueError("aimed settings serve to learn the chip; set learn_chip: true, or remove aimed")
    if probing.aimed and probing.aimed >= probing.settings:
        raise ValueError(f"{probing.aimed} aimed settings of {probing.settings} leave none to aim by; lower aimed")
    if probing.learn_chip and (size := link.detectors.largest) > _MOST_LEARNT:
        raise ValueError(f"learn_chip serves up to {_MOST_LEARNT} modes, not {size}; set learn_chip: false")


def _probing_notes(probing: Probing, link: Link) -> list[Note]:
    random, solver = probing.settings - (probing.aimed or 0), link.retrieval and link.retrieval.solver
    if not solver or link.detectors.largest == 1:
        return []
    if random < 3:
        text = f"{random} random settings cannot identify the fibre; take at least 3, and 4 for 2 or 3 modes"
        return [doubt("too_few_settings", text)]
    if not probing.learn_chip and 0 < solver.stop < _FEW_ITERATIONS and not solver.unitary:
        text = (
            f"{probing.settings} settings are as short a training as {probing.settings} symbols per mode, on which "
            f"{solver.stop} iterations may stop early; use unitary_ml, or iterations: converged"
        )
        return [doubt("may_stop_early", text)] * (probing.settings < _SHORT)
    return []


def _probing_memory(probing: Probing, link: Link) -> float:
    size = link.detectors.largest
    solving = link.retrieval.memory(probing.settings * size) if link.retrieval else 0
    return solving + 10 * probing.settings * size**2 + probing.learn_chip * (SLOPES + 70 * size**4)
