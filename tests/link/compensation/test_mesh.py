import interferometer
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import mdmsim
from mdmsim.kernels.linalg.planes import from_planes, to_planes
from mdmsim.kernels.linalg.unitary import adjoint, haar
from mdmsim.link.compensation.hardware import realise
from mdmsim.link.compensation.mesh import Mesh
from tests.link.blocks import chips_of

LAYOUTS = ["rectangular", "triangular"]
HEATERS = {"heater_crosstalk": 0.03, "heater_slope_error": 0.03}
each_shifter = pytest.mark.parametrize("shifters", ["both_arms", "one_arm"])


def chips(trials, *sizes, **mesh):
    return chips_of(Mesh(**mesh), trials, *sizes)


def by_hand(chip, drives):
    """The first chip, from its physical parts: a phase, a coupler, the two arms, and a coupler."""

    def coupler(angle):
        return np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]])

    count, errors, excess = chip.interferometers, chip.errors, drives[0] - np.pi
    made = np.pi + (1 + errors.slopes[0]) * excess + errors.phases_rad[0]
    columns, modes, share = chip.layout.columns, chip.upper_modes, chip.mesh.heater_crosstalk
    adjacent = (columns[:, None] == columns) & (abs(modes[:, None] - modes) == 2)
    made[: 2 * count] += share * np.block([[adjacent, np.eye(count)], [np.eye(count), adjacent]]) @ excess[: 2 * count]
    inner, phi, output = np.split(made, [count, 2 * count])
    arm_shares = np.array([1, 0] if chip.mesh.shifters == "one_arm" else [0.5, -0.5])
    product = np.eye(chip.modes, dtype=complex)
    for k, mode in enumerate(modes):
        alpha, beta = errors.splitters_rad[0, :, k]
        arms = np.exp(1j * arm_shares * inner[k]) * 10 ** (-(chip.mesh.loss_db + errors.arm_losses_db[0, :, k]) / 20)
        # A coupler of π/4 + β with its outputs crossed over is one of β − π/4.
        parts = coupler(beta - np.pi / 4) @ np.diag(arms) @ coupler(np.pi / 4 + alpha)
        product[mode : mode + 2] = parts @ np.diag([np.exp(1j * phi[k]), 1]) @ product[mode : mode + 2]
    return np.exp(1j * output)[:, None] * product


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("size", [1, 2, 3, 6, 7, 11])
@each_shifter
def test_a_flawless_chip_makes_what_it_is_asked_for(rng, size, layout, shifters):
    unitaries = np.concatenate([haar(rng, 2, size), np.eye(size)[None], 1j * np.eye(size)[None, ::-1]])
    chip = Mesh(layout=layout, shifters=shifters).flawless(4, size)
    np.testing.assert_allclose(chip.matrices(chip.program(unitaries)), unitaries, atol=1e-12)
    if size > 2:
        assert max(chip.layout.columns) + 1 == (size if layout == "rectangular" else 2 * size - 3)


@pytest.mark.parametrize("size", [2, 3, 6, 7])
def test_the_rectangular_mesh_is_that_of_the_interferometer_package(rng, size):
    unitaries, chip = haar(rng, 1, size), Mesh().flawless(1, size)
    theirs = interferometer.square_decomposition(unitaries[0]).BS_list
    assert [splitter.mode1 - 1 for splitter in theirs] == chip.upper_modes.tolist()
    angles = np.array([2 * splitter.theta for splitter in theirs] + [splitter.phi for splitter in theirs], float)
    np.testing.assert_allclose(np.exp(1j * chip.program(unitaries)[0, :-size]), np.exp(1j * angles), atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
@each_shifter
def test_a_chip_is_the_product_of_its_parts(rng, layout, shifters):
    errors = HEATERS | {"phase_error_rad": 0.3, "splitter_error_rad": 0.2, "arm_loss_error_db": 0.4}
    chip = Mesh(layout=layout, shifters=shifters, loss_db=0.7, **errors).draw(rng, 1, 7)
    phases = rng.uniform(-7, 7, (1, 49))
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
@each_shifter
@pytest.mark.parametrize("heaters", [{}, HEATERS | {"range_rad": 4 * np.pi}])
def test_a_calibrated_chip_is_exact_unless_a_splitting_ratio_is_beyond_its_reach(rng, layout, shifters, heaters):
    unitaries, mesh = haar(rng, 300, 5), {"layout": layout, "phase_error_rad": 0.3, "splitter_error_rad": 0.05}
    made = chips(300, 5, calibrated=True, shifters=shifters, **mesh, **heaters)
    alpha, beta = made.each[0].errors.splitters_rad.swapaxes(0, 1)
    theta = Mesh(layout=layout).flawless(300, 5).program(unitaries)[:, :10] / 2
    reached = ((theta > abs(alpha + beta)) & (theta < np.pi / 2 - abs(alpha - beta))).all(axis=1)
    errors = np.linalg.norm(made.realise(unitaries) - unitaries, axis=(1, 2))
    assert 100 < reached.sum() < 290 and errors[reached].max() < 1e-8 < errors[~reached].min()
    assert errors.max() < 0.35


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"phase_bits": 3},
        {"phase_bits": 8, "calibrated": True},
        {"loss_db": 0.5},
        HEATERS | {"arm_loss_error_db": 0.2, "shifters": "one_arm"},
    ],
)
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
    for of_few, of_many in zip(few.errors, many.errors, strict=True):
        np.testing.assert_array_equal(of_few, of_many[:3])


@each_shifter
@pytest.mark.parametrize("more", [{}, {"range_rad": 9.0}, {"phase_bits": 4}])
def test_a_setting_is_wrapped_into_the_range_without_changing_the_matrix(rng, shifters, more):
    chip = Mesh(shifters=shifters, phase_error_rad=0.2, splitter_error_rad=0.1, **more).draw(rng, 50, 5)
    phases = chip.rounded(rng.uniform(-20, 20, (50, 25)))
    wrapped = chip.settable(phases)
    assert wrapped.min() >= 0 and wrapped.max() < more.get("range_rad", 2 * np.pi)
    np.testing.assert_allclose(chip.matrices(wrapped), chip.matrices(phases), atol=1e-12)
    np.testing.assert_array_equal(chip.settable(wrapped), wrapped)


@each_shifter
def test_known_heaters_of_one_turn_miss_only_the_phases_that_they_cannot_reach(rng, shifters):
    chip = Mesh(shifters=shifters, calibrated=True, **HEATERS).draw(rng, 400, 6)
    unitaries = haar(rng, 400, 6)
    phases = chip.program(unitaries)
    assert phases.min() >= 0 and phases.max() < 2 * np.pi
    exact = np.linalg.norm(chip.matrices(phases) - unitaries, axis=(1, 2)) < 1e-8
    at_an_end = ((phases == 0) | (phases > 2 * np.pi - 1e-12)).any(axis=1)
    assert np.array_equal(exact, ~at_an_end) and exact.mean() > 0.6


@pytest.mark.parametrize(("range_rad", "jumps"), [(np.inf, 0), (2 * np.pi, 5), (4 * np.pi, 4)])
def test_a_followed_heater_jumps_at_the_end_of_its_range(range_rad, jumps):
    """One mode has one heater, whose phase goes five times round from the middle of its first turn."""
    hardware, counted = chips(1, 1, range_rad=range_rad, phase_error_rad=1e-9).hardware(0), 0
    for phase in np.pi + np.linspace(0, 10 * np.pi, 333):
        planes = to_planes(np.exp([[1j * phase]]))
        counted += realise(hardware, planes)
        assert from_planes(planes) == pytest.approx(np.exp(1j * phase))
    assert counted == jumps


def test_a_chip_refuses_arrays_of_another_shape(rng):
    chip = Mesh().draw(rng, 3, 4)
    with pytest.raises(mdmsim.InputError, match=r"matrices of the shape \(3, 4, 4\)"):
        chip.program(np.eye(4))
    with pytest.raises(mdmsim.InputError, match=r"phases of the shape \(3, 16\)"):
        chip.matrices(np.zeros((3, 9)))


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


def test_a_chip_warns_of_a_matrix_that_no_mesh_can_make(rng):
    chip = mdmsim.Mesh().draw(rng, 2, 3)
    chip.program(3 * mdmsim.Haar().draw(rng, 2, 3))
    with pytest.warns(mdmsim.ModelWarning, match="not unitary"):
        chip.program(np.linalg.inv(mdmsim.Haar(mdl_db=1).draw(rng, 2, 3)))
