"""A chip for `configure`, multiplied together from the couplers and heaters of the manual's drawing."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.stats import unitary_group

MODES, COUNT = 4, 6
DRAWING = ElementTree.parse(Path(__file__).parents[2] / "docs" / "heaters.svg")


def parts_of(layout):
    """Return the drawing's parts from left to right, as (mode, the heater's entry or None for a coupler)."""
    (group,) = (element for element in DRAWING.iter() if element.get("id") == layout)
    parts = sorted((element for element in group if element.get("class")), key=lambda part: float(part.get("x")))
    heights = sorted({float(part.get("y")) for part in parts if part.text})
    modes = [np.argmin(abs(np.subtract(heights, float(part.get("y"))))) for part in parts]
    return [(mode, int(part.text) if part.text else None) for mode, part in zip(modes, parts, strict=True)]


class Hardware:
    """Four modes with a fibre, imperfect parts and unequal gains. `noise` is a share of one input's power."""

    def __init__(self, layout="rectangular", shifters="one_arm", precoder=False, unit=1.0, noise=1e-4, errors=1.0):
        self.rng = rng = np.random.default_rng(3)
        self.parts, self.shifters, self.precoder = parts_of(layout), shifters, precoder
        self.unit, self.noise = unit, noise
        self.offsets = errors * rng.normal(0, 0.05, MODES**2)
        self.angles = np.pi / 4 + errors * rng.normal(0, 0.02, len(self.parts))
        self.gains = np.outer(*10 ** (errors * rng.normal(0, 0.03, (2, MODES))))
        self.given = []
        self.change_fibre()

    def change_fibre(self):
        self.fibre = unitary_group.rvs(MODES, random_state=self.rng)

    def through(self, phases, fields, backwards=False):
        """Return the fields that leave the mesh, and those behind each interferometer's lower port."""
        fields, made = np.array(fields, complex), phases + self.offsets
        monitored, last_inner = np.zeros((COUNT, MODES), complex), {}
        for number, (mode, entry) in list(enumerate(self.parts))[:: -1 if backwards else 1]:
            if entry is None:
                through, across = np.cos(self.angles[number]), 1j * np.sin(self.angles[number])
                fields[mode : mode + 2] = [[through, across], [across, through]] @ fields[mode : mode + 2]
                if mode in last_inner:
                    monitored[last_inner.pop(mode)] = fields[mode + 1]
                continue
            bias = np.pi if entry < 2 * COUNT else 0  # The manual asks for it.
            fields[mode] *= np.exp(1j * (made[entry] + bias))
            if entry < COUNT:
                last_inner[mode] = entry
                if self.shifters == "both_arms":
                    fields[mode : mode + 2] *= np.exp(-0.5j * made[entry])
        return fields, monitored

    def powers(self, phases):
        mesh, _ = self.through(phases, np.eye(MODES))
        return abs(self.fibre @ mesh if self.precoder else mesh @ self.fibre) ** 2

    def crosstalk_db(self, phases):
        return 10 * np.log10(1 - np.trace(self.powers(phases)) / MODES)

    def read(self, phases):
        self.given.append(phases.copy())
        return self.unit * self.rng.normal(self.gains * self.powers(phases), self.noise)

    def monitors(self, phases):
        self.given.append(phases.copy())
        _, fields = self.through(phases, self.fibre.T if self.precoder else self.fibre, self.precoder)
        return 0.01 * self.unit * self.rng.normal(abs(fields) ** 2, self.noise)
