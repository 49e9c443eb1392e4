"""What all setups have in common, and the class that users subclass to write their own."""

from abc import abstractmethod
from typing import ClassVar

from mdmsim.array_types import Real
from mdmsim.link.control.setup.bench import Bench
from mdmsim.link.stage import Stage


class SetupMethod(Stage):
    """A way to find the compensator's first setting."""

    sends_training: ClassVar[bool] = False  # It is the paper's training, and tries no settings of a mesh.
    uses_estimator: ClassVar[bool] = True  # Its result depends on the config's estimator.
    counted: ClassVar[bool] = True  # Its heavy steps report their operations.


class Setup(SetupMethod):
    """A way to find the setting of an optical precoder or equalizer by trying settings, and reading the detectors.

    Subclass this, declare parameters as annotated attributes, and write `configure`. One input is lit at a time, so
    the lasers need not be coherent. mdmsim counts the settings, and moves the fibre while the mesh settles. To take
    part in a run with `controller.gflops`, report your arithmetic through `bench.count`, and declare `counted = True`.

    >>> import mdmsim
    >>> class BestOfTen(mdmsim.Setup):
    ...     def configure(self, bench):
    ...         tries = bench.rng.uniform(0, 2 * np.pi, (10, bench.trials, bench.modes**2))
    ...         gathered = [np.trace(bench.read(phases), axis1=1, axis2=2) for phases in tries]
    ...         return tries[np.argmax(gathered, axis=0), range(bench.trials)]
    >>> config = {"modes": 2, "snr_db": 5, "training_snr_db": 40, "compensation": "optical_equalizer", "trials": 8}
    >>> mdmsim.run(config | {"setup": BestOfTen()}).ber[0]["mesh_settings"]
    10
    """

    counted = False

    @abstractmethod
    def configure(self, bench: Bench) -> Real:
        """Try settings on the `Bench`, and return the phases (B, D²) in rad that the mesh keeps for the data.

        `bench.read(phases)` sets the mesh and returns the noisy intensities (B, D, D), with a row for each detector and
        a column for each lit input. The docstring of `mdmsim.Bench` lists all that it offers.

        With `processing: per_group` it is called for each group. Return NaN for a trial that fails: it counts as a
        dead link.
        """
