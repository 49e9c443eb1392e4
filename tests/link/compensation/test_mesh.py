import interferometer
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import mdmsim
from mdmsim.kernels.linalg.planes import from_planes, to_planes
from mdmsim.kernels.linalg.unitary import adjoint, haar
from mdmsim.link.block import Block
from mdmsim.link.compensation.interferometers import realise
from mdmsim.link.compensation.mesh import Mesh

LAYOUTS = ["rectangular", "triangular"]


def chips(trials, *sizes, **mesh):
    ends = np.cumsum([0, *sizes]).tolist()
    return Mesh(**mesh).chips(Block(0, ends[-1], 0, 0, trials), list(map(slice, ends, ends[1:])))


def by_hand(chip, phases):
    """The first chip, from its physical parts: a phase, a coupler, opposite phases on the arms, and a coupler."""

    def coupler(angle):
        return np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]])

    size, count = chip.size, len(chip.modes)
    inner, phi, output = np.split(phases[0] + chip.errors[0, : size**2], [count, 2 * count])
    product, splitters = np.eye(size, dtype=complex), chip.errors[0, size**2 :].reshape(2, -1)
    for mode, arms, ahead, alpha, beta in zip(chip.modes, inner, phi, *splitters, strict=True):
        # A coupler of π/4 + β with its outputs crossed over is one of β − π/4.
        parts = coupler(beta - np.pi / 4) @ np.diag(np.exp([0.5j * arms, -0.5j * arms])) @ coupler(np.pi / 4 + alpha)
        product[mode : mode + 2] = (
            10 ** (-chip.mesh.loss_db / 20) * parts @ np.diag([np.exp(1j * ahead), 1]) @ product[mode : mode + 2]
        )
    return np.exp(1j * output)[:, None] * product


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("size", [1, 2, 3, 6, 7, 11])
def test_a_flawless_chip_makes_what_it_is_asked_for(rng, size, layout):
    unitaries = np.concatenate([haar(rng, 2, size), np.eye(size)[None], 1j * np.eye(size)[None, ::-1]])
    chip = Mesh(layout=layout).flawless(size, 4)
    np.testing.assert_allclose(chip.matrices(chip.program(unitaries)), unitaries, atol=1e-12)
    if size > 2:
        assert max(chip.layers) + 1 == (size if layout == "rectangular" else 2 * size - 3)


@pytest.mark.parametrize("size", [2, 3, 6, 7])
def test_the_rectangular_mesh_is_that_of_the_interferometer_package(rng, size):
    unitaries, chip = haar(rng, 1, size), Mesh().flawless(size, 1)
    theirs = interferometer.square_decomposition(unitaries[0]).BS_list
    assert [splitter.mode1 - 1 for splitter in theirs] == chip.modes.tolist()
    angles = np.array([2 * splitter.theta for splitter in theirs] + [splitter.phi for splitter in theirs], float)
    np.testing.assert_allclose(np.exp(1j * chip.program(unitaries)[0, :-size]), np.exp(1j * angles), atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_chip_is_the_product_of_its_parts(rng, layout):
    (chip,) = chips(1, 5, layout=layout, phase_error_rad=0.3, splitter_error_rad=0.2, loss_db=0.7).each
    phases = rng.uniform(-7, 7, (1, 25))
    np.testing.assert_allclose(chip.matrices(phases)[0], by_hand(chip, phases), atol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("mesh", "variance"),
    [
        # Each φ and output phase adds its variance to ‖ΔU‖², each inner phase half of it, and each coupler twice.
        ({"phase_error_rad": 0.01}, (15 + 6 + 15 / 2) * 1e-4),
        ({"phase_bits": 8}, (15 + 6 + 15 / 2) * (2 * np.pi / 256) ** 2 / 12),
        ({"splitter_error_rad": 0.01}, 60 * 1e-4),
    ],
)
def test_errors_add_up_as_first_order_theory_says(rng, mesh, variance, layout):
    unitaries = haar(rng, 1000, 6)
    made = chips(1000, 6, layout=layout, **mesh).realise(unitaries)
    assert np.mean(np.sum(abs(made - unitaries) ** 2, axis=(1, 2))) == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_calibrated_chip_is_exact_unless_a_splitting_ratio_is_beyond_its_reach(rng, layout):
    unitaries, mesh = haar(rng, 300, 5), {"layout": layout, "phase_error_rad": 0.3, "splitter_error_rad": 0.05}
    made = chips(300, 5, calibrated=True, **mesh)
    alpha, beta = np.split(made.each[0].errors[:, 25:], 2, axis=1)
    theta = Mesh(layout=layout).flawless(5, 300).program(unitaries)[:, :10] / 2
    reached = ((theta > abs(alpha + beta)) & (theta < np.pi / 2 - abs(alpha - beta))).all(axis=1)
    errors = np.linalg.norm(made.realise(unitaries) - unitaries, axis=(1, 2))
    assert 100 < reached.sum() < 290 and errors[reached].max() < 1e-10 < errors[~reached].min()
    assert errors.max() < 0.35


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("more", [{}, {"phase_bits": 3}, {"phase_bits": 8, "calibrated": True}, {"loss_db": 0.5}])
def test_the_chip_in_the_tracking_loop_is_the_chip_of_the_link(rng, layout, more):
    sizes = 1, 2, 6, 3, 5
    made = chips(2, *sizes, layout=layout, phase_error_rad=0.1, splitter_error_rad=0.05, **more)
    asked = np.stack([block_diag(*(haar(rng, 1, n)[0] * (n != 3) for n in sizes)) for _ in range(2)])
    planes = to_planes(asked[1])
    realise(made.hardware(1), planes)
    np.testing.assert_allclose(from_planes(planes), made.realise(asked)[1], atol=1e-12)
    assert not from_planes(planes)[9:12].any()


def test_a_trial_has_the_same_chip_in_a_shorter_block():
    few, many = (chips(trials, 2, 3, phase_error_rad=0.1, splitter_error_rad=0.1).each[1] for trials in (3, 8))
    np.testing.assert_array_equal(few.errors, many.errors[:3])


@pytest.mark.parametrize("compensation", ["optical_precoder", "optical_equalizer"])
def test_loss_counts_in_the_penalty(compensation):
    """Two modes meet one interferometer, and the SNR goes with the square of the power."""
    config = {"modes": 2, "trials": 2, "estimators": ["perfect"], "compensation": compensation, "target_ber": 1e-3}
    results = mdmsim.run(config | {"snr_db": {"start": 9, "stop": 13, "step": 0.5}, "mesh": {"loss_db": 0.8}})
    assert results.penalty[0]["penalty_db"] == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize(("layout", "depth"), [("rectangular", 6), ("triangular", 9)])
def test_exported_settings_rebuild_the_precoder_in_the_peer_package(rng, tmp_path, no_plots, layout, depth):
    channels = haar(rng, 1, 6)
    np.save(tmp_path / "H.npy", channels[0])
    config = {"snr_db": 10, "trials": 1, "estimators": ["perfect"], "compensation": "optical_precoder"}
    config["channel"] = {"kind": "measured", "file": tmp_path / "H.npy", "groups": [2, 4]}
    mdmsim.run(config | {"processing": ["full", "per_group"], "mesh": {"layout": layout}}, tmp_path)
    table = pd.read_csv(tmp_path / "mesh.csv")
    assert table[table.element == "mzi"].groupby("processing").size().to_dict() == {"full": 15, "per_group": 7}
    full, mesh = table[table.processing == "full"], interferometer.Interferometer()
    for row in full[full.element == "mzi"].itertuples():
        mesh.add_BS(interferometer.Beamsplitter(row.mode_a + 1, int(row.mode_b) + 1, row.theta_rad, row.phi_rad))
    mesh.output_phases = full[full.element == "output_phase"].phi_rad.to_numpy()
    np.testing.assert_allclose(mesh.calculate_transformation(), adjoint(channels)[0], atol=1e-9)
    assert full.layer.max() == depth
