"""A unitary matrix as a rectangular mesh of Mach-Zehnder interferometers (Fig. 3b).

The layout is that of Clements et al., Optica 3, 1460 (2016). An interferometer on the modes (m, m + 1) is

    T(θ, φ) = [[exp(iφ) cos θ, −sin θ],
               [exp(iφ) sin θ,  cos θ]]

with φ the phase ahead of its first arm and 2θ the phase between its arms. A phase on each output ends
the mesh: U = diag(exp(i·output)) T_K ... T_1, with K = D (D − 1) / 2.
"""

from dataclasses import dataclass
from math import tau

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.normals import normals
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.stage import Stage

MESH_COLUMNS = ["element", "layer", "mode_a", "mode_b", "theta_rad", "phi_rad"]


def _interferometers(theta: Real, phi: Real) -> Complex:
    cosine, sine, phase = np.cos(theta), np.sin(theta), np.exp(1j * phi)
    return np.stack([phase * cosine, -sine, phase * sine, cosine], axis=-1).reshape(*theta.shape, 2, 2)


@dataclass(frozen=True)
class Settings:
    """B meshes: the interferometers' upper modes in the order that light meets them, their angles (B, K),
    and the output phases (B, D), in radians."""

    modes: list[int]
    theta: Real
    phi: Real
    output: Real

    def matrices(self) -> Complex:
        count, size = self.output.shape
        product = np.tile(np.eye(size, dtype=complex), (count, 1, 1))
        elements = _interferometers(self.theta, self.phi)
        for index, mode in enumerate(self.modes):
            product[:, mode : mode + 2] = elements[:, index] @ product[:, mode : mode + 2]
        return np.exp(1j * self.output)[..., None] * product

    def table(self, offset: int) -> list[dict[str, object]]:
        """The first mesh, a row for each element, with the modes numbered from `offset`."""
        depth, rows = [0] * self.output.shape[1], []
        for mode, theta, phi in zip(self.modes, self.theta[0].tolist(), self.phi[0].tolist(), strict=True):
            layer = max(depth[mode : mode + 2])
            depth[mode : mode + 2] = layer + 1, layer + 1
            rows.append(("mzi", layer, offset + mode, offset + mode + 1, theta, phi))
        outputs = [
            ("output_phase", max(depth), offset + mode, None, None, phase)
            for mode, phase in enumerate(self.output[0].tolist())
        ]
        return [dict(zip(MESH_COLUMNS, row, strict=True)) for row in [*sorted(rows), *outputs]]


def decompose(unitaries: Complex) -> Settings:
    """Null the entries below the diagonal of (B, D, D), one diagonal at a time, from either side in turn."""
    rest, size = np.array(unitaries, complex), unitaries.shape[1]
    ahead, behind = [], []
    for diagonal in range(1, size):
        for step in range(diagonal):
            if diagonal % 2:
                row, mode = size - 1 - step, diagonal - 1 - step
                gone, kept = rest[:, row, mode], rest[:, row, mode + 1]
                theta, phi = np.arctan2(abs(gone), abs(kept)), np.angle(gone) - np.angle(kept)
                rest[:, :, mode : mode + 2] @= _interferometers(theta, phi).conj().swapaxes(1, 2)
                ahead.append((mode, theta, phi))
            else:
                mode = size - 1 - diagonal + step
                gone, kept = rest[:, mode + 1, step], rest[:, mode, step]
                theta, phi = np.arctan2(abs(gone), abs(kept)), np.angle(-gone) - np.angle(kept)
                rest[:, mode : mode + 2] = _interferometers(theta, phi) @ rest[:, mode : mode + 2]
                behind.append((mode, theta, phi))
    # T(θ, φ)⁻¹ diag(a, b) = diag(−b exp(−iφ), b) T(θ, arg(−a / b)) moves the phases to the output.
    output = np.angle(rest.diagonal(0, 1, 2))
    for mode, theta, phi in reversed(behind):
        ahead.append((mode, theta, output[:, mode] - output[:, mode + 1] + np.pi))
        output[:, mode] = output[:, mode + 1] - phi + np.pi
    theta, phi = (np.array([entry[k] for entry in ahead]).reshape(len(ahead), len(rest)).T for k in (1, 2))
    return Settings([entry[0] for entry in ahead], theta, phi % tau, output % tau)


class Mesh(Stage):
    """Phase shifters with 2^`phase_bits` levels over a full turn, and a fixed Gaussian error of deviation
    `phase_error_rad` on each. Both act on 2θ, φ and the output phases."""

    phase_error_rad: float = Field(default=0.0, ge=0, le=10)
    phase_bits: int | None = Field(default=None, ge=1, le=48)

    @property
    def ideal(self) -> bool:
        return not self.phase_error_rad and self.phase_bits is None

    def check(self, compensation: Compensation) -> None:
        if not self.ideal and not compensation.optical:
            name = compensation.kind or "a digital precoder"
            raise ValueError(f"is an optical element, which {name} lacks; use an optical compensation")

    def program(self, unitaries: Complex) -> Settings:
        """The settings to write to the hardware."""
        exact = decompose(unitaries)
        if self.phase_bits is None:
            return exact
        step = tau / 2**self.phase_bits
        inner, phi, output = (np.round(x / step) * step for x in (2 * exact.theta, exact.phi, exact.output))
        return Settings(exact.modes, inner / 2, phi % tau, output % tau)

    def realise(self, rng: np.random.Generator, unitaries: Complex) -> Complex:
        """What the hardware does when it is asked for `unitaries` (B, D, D)."""
        asked = self.program(unitaries)
        inner, phi, output = (
            x + normals(rng, *x.shape, deviation=self.phase_error_rad)
            for x in (2 * asked.theta, asked.phi, asked.output)
        )
        return Settings(asked.modes, inner / 2, phi, output).matrices()
