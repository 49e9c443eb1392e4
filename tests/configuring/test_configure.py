import json
import sys

import numpy as np
import pytest

import mdmsim
from mdmsim.configuring import progress
from mdmsim.configuring.result import measured_crosstalk
from tests.configuring.hardware import MODES, Hardware

LAYOUTS = ["rectangular", "triangular"]
SHIFTERS = ["both_arms", "one_arm"]
ENDS = ["optical_equalizer", "optical_precoder"]
PROBING = {"kind": "probing", "settings": 12}
DITHERING = {"kind": "dithering", "settings": 300}


def configure(read, **arguments):
    return mdmsim.configure(read, **{"modes": MODES, "shifters": "one_arm", "progress": False} | arguments)


@pytest.mark.parametrize("shifters", SHIFTERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_drawing_of_the_heaters_makes_the_matrix_of_a_chip(rng, layout, shifters):
    phases = rng.uniform(0, 2 * np.pi, MODES**2)
    drawn, _ = Hardware(layout, shifters, errors=0).through(phases, np.eye(MODES))
    chip = mdmsim.Mesh(layout=layout, shifters=shifters).draw(rng, 1, MODES)
    signs = np.array([1, -1, 1, -1])  # No reading shows these signs of the inputs and the outputs.
    np.testing.assert_allclose(signs[:, None] * drawn * signs, chip.matrices(phases[None])[0], atol=1e-12)


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("shifters", SHIFTERS)
@pytest.mark.parametrize(
    ("setup", "layout", "settings"),
    [
        (PROBING, "rectangular", 12),
        (PROBING, "triangular", 12),
        (DITHERING, "rectangular", 300),
        ("self_configuration", "triangular", 40),
    ],
)
def test_each_setup_sets_a_chip_within_its_range_and_leaves_it_there(setup, layout, settings, shifters, end):
    hardware = Hardware(layout, shifters, precoder=end == "optical_precoder", unit=3e-7)
    design = {"layout": layout, "shifters": shifters, "compensation": end}
    found = configure(hardware.read, setup=setup, monitors=hardware.monitors, **design)
    assert hardware.crosstalk_db(found.phases) < -33 and found.crosstalk_db < -32
    assert len(found.settings) == len(found.readings) == settings + 1
    np.testing.assert_array_equal(found.settings, hardware.given)
    np.testing.assert_array_equal(found.phases, hardware.given[-1])
    assert np.min(hardware.given) >= 0 and np.max(hardware.given) < 2 * np.pi
    assert found.readings[-1].max() == pytest.approx(3e-7, rel=0.3)


def test_self_configuration_sets_a_chip_with_unknown_phases():
    hardware = Hardware("triangular")
    hardware.offsets *= 60
    found = configure(hardware.read, layout="triangular", setup="self_configuration", monitors=hardware.monitors)
    assert hardware.crosstalk_db(found.phases) < -35


def test_heaters_get_only_their_levels_within_a_wider_range():
    hardware = Hardware()
    found = configure(hardware.read, setup=PROBING, range_rad=3 * np.pi, phase_bits=8)
    levels = np.array(hardware.given) * 256 / (2 * np.pi)
    np.testing.assert_allclose(levels, levels.round(), atol=1e-9)
    assert levels.min() >= 0 and 256 < levels.max() < 384 and hardware.crosstalk_db(found.phases) < -30


def test_a_users_setup_gets_the_unit_and_the_noise_that_a_bench_promises():
    class Retrieving(mdmsim.Setup):
        def configure(self, bench):
            assert bench.sigma == pytest.approx(2 * 0.003, rel=0.4) and bench.tried == 2 and not bench.lossless
            settings = list(bench.rng.uniform(-20, 20, (10, 1, MODES**2)))
            readings = [bench.read(phases) for phases in settings]
            assert np.sum(readings, axis=2) == pytest.approx(2, rel=0.05)
            return bench.phases_for(np.linalg.inv(bench.retrieve(settings, readings)))

    hardware = Hardware(unit=4096, noise=0.003, errors=0)
    found = configure(lambda phases: hardware.read(phases).astype(np.int16).tolist(), setup=Retrieving())
    assert hardware.crosstalk_db(found.phases) < -35
    assert np.min(hardware.given) >= 0 and np.max(hardware.given) < 2 * np.pi


def test_a_function_may_change_its_argument_and_reuse_its_array():
    hardware, buffer = Hardware(), np.zeros((MODES, MODES))

    def read(phases):
        buffer[:] = hardware.read(phases)
        phases[:] = 0
        return buffer

    found, plain = configure(read), configure(Hardware().read)
    np.testing.assert_array_equal(found.settings, plain.settings)
    np.testing.assert_array_equal(found.readings, plain.readings)


@pytest.mark.parametrize("end", ENDS)
def test_a_saved_chip_locks_to_another_fibre_in_four_settings(tmp_path, end):
    hardware = Hardware("triangular", precoder=end == "optical_precoder")
    learnt = configure(hardware.read, layout="triangular", setup=PROBING, compensation=end, range_rad=7).chip
    learnt.save(tmp_path / "chip.json")
    chip = mdmsim.Chip.load(tmp_path / "chip.json")
    assert chip.mesh == learnt.mesh and all(map(np.array_equal, chip.errors, learnt.errors))

    hardware.change_fibre()
    again = mdmsim.configure(hardware.read, chip=chip, compensation=end, progress=False)
    assert len(again.settings) == 4 + 1 and hardware.crosstalk_db(again.phases) < -35


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.pop("format"), "not a chip file"),
        (lambda saved: saved.update(modes=5), "gives 5 modes"),
        (lambda saved: saved.update(modes="4"), "modes: This entry is missing or damaged"),
        (lambda saved: saved["errors"]["splitters_rad"][0].pop(), "errors.splitters_rad: This entry"),
        (lambda saved: saved["errors"].update(heater_crosstalk=[None]), "errors.heater_crosstalk: This entry"),
        (lambda saved: saved["errors"].pop("slopes"), "errors.slopes: This entry"),
        (lambda saved: saved["mesh"].update(layout="round"), "mesh.layout: "),
    ],
)
def test_a_damaged_chip_file_is_refused_by_name(rng, tmp_path, damage, message):
    file = tmp_path / "chip.json"
    mdmsim.Mesh().draw(rng, 1, 4).save(file)
    saved = json.loads(file.read_text())
    damage(saved)
    file.write_text(json.dumps(saved))
    with pytest.raises(mdmsim.InputError, match=f"chip.json: .*{message}"):
        mdmsim.Chip.load(file)


def test_a_chip_file_that_cannot_be_reached_is_named(rng, tmp_path):
    with pytest.raises(mdmsim.InputError, match=r"chip\.json: This file cannot be read"):
        mdmsim.Chip.load(tmp_path / "chip.json")
    with pytest.raises(mdmsim.InputError, match=r"chip\.json: The chip cannot be written"):
        mdmsim.Mesh().draw(rng, 1, 2).save(tmp_path / "missing" / "chip.json")


@pytest.mark.parametrize("mistake", [{"layout": "triangular"}, {"shifters": "both_arms"}, {"compensation": ENDS[1]}])
def test_a_chip_that_is_not_as_described_gets_a_warning(mistake):
    with pytest.warns(mdmsim.ModelWarning, match="more of the readings unexplained than their noise"):
        configure(Hardware(noise=0.003).read, setup=PROBING, **mistake)


def test_noise_alone_gets_no_warning_and_hides_the_last_reading_of_the_crosstalk():
    found = configure(Hardware(noise=0.02).read, setup=PROBING)
    assert found.noise_floor_db == pytest.approx(10 * np.log10(0.02 * np.sqrt(12) / 4), abs=3)
    assert found.crosstalk_db >= found.noise_floor_db


def test_the_crosstalk_of_a_reading_is_its_share_off_the_diagonal_and_never_below_the_noise():
    assert measured_crosstalk(7 * np.array([[0.99, 0.01], [0.01, 0.99]])) == (pytest.approx(-20), -np.inf)
    assert measured_crosstalk(np.array([[1.01, -0.01], [-0.01, 1.01]])) == pytest.approx((-20, -20))


def darkened(index):
    def spoil(powers):
        powers[index] = 1e-4
        return powers

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message", "kept"),
    [
        (np.ravel, r"shape \(4, 4\), with a row for each detector .* the shape \(16,\)", 0),
        (lambda powers: None, "but it returned None", 0),
        (lambda powers: [[1, 2], [3]], r"but it returned \[\[1, 2\], \[3\]\]", 0),
        (lambda powers: powers + 0j, "returned complex numbers", 0),
        (lambda powers: powers * [1, 1, np.nan, 1], "Reading 1 from read.* nan for detector 0 and input 2", 1),
        (lambda powers: 10 * np.log10(abs(powers)), "not dB or dBm", 1),
        (np.zeros_like, "The detectors are dark", 1),
        (darkened(np.s_[2]), "The detector of row 2 .* is dark", 3),
        (darkened(np.s_[:, 1]), "The input of column 1 .* is dark", 3),
    ],
)
def test_a_bad_reading_is_refused_and_the_readings_so_far_are_kept(spoil, message, kept):
    hardware = Hardware(precoder=True)
    with pytest.raises(mdmsim.InputError, match=message) as caught:
        configure(lambda phases: spoil(hardware.read(phases)), compensation="optical_precoder")
    assert len(caught.value.readings) == len(caught.value.settings) == kept


@pytest.mark.parametrize("failure", [KeyboardInterrupt, TimeoutError])
def test_the_readings_outlast_ctrl_c_and_an_error_of_the_hardware(failure):
    hardware, returned = Hardware(), []

    def read(phases):
        if len(returned) == 5:
            raise failure
        returned.append(hardware.read(phases))
        return returned[-1]

    with pytest.raises(failure, match=r"kept in this error's \.settings and \.readings") as caught:
        configure(read)
    np.testing.assert_array_equal(caught.value.readings, returned)
    np.testing.assert_array_equal(caught.value.settings, hardware.given)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("reads", [False, True])
def test_phases_that_are_no_numbers_never_reach_the_chip(reads, value):
    class Failing(mdmsim.Setup):
        def configure(self, bench):
            phases = np.full((1, MODES**2), value)
            return bench.read(phases) if reads else phases

    hardware = Hardware()
    with pytest.raises(mdmsim.InputError if reads else mdmsim.RunError, match="NaN"):
        configure(hardware.read, setup=Failing())
    assert not hardware.given


FLAWLESS = mdmsim.Mesh().flawless(1, MODES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"modes": None}, "modes: The value must be a whole number from 2"),
        ({"layout": "round"}, "layout: .*'rectangular' or 'triangular'"),
        ({"range_rad": 3}, "range_rad: The value must be at least 6.28"),
        ({"compensation": "digital_precoder"}, "compensation: .*'optical_equalizer' or 'optical_precoder'"),
        ({"setup": "training"}, "setup: The paper's training tries no settings"),
        ({"setup": "probin"}, "setup: .*probing"),
        ({"setup": {"kind": "probing", "settings": [8, 9]}}, "setup: One call runs one setup"),
        ({"setup": {"kind": "probing", "aimed": 8}}, "setup: .*lower aimed"),
        ({"setup": "self_configuration"}, "setup: Self-configuration needs the triangular layout"),
        ({"setup": "self_configuration", "layout": "triangular"}, "setup: .*Add monitors="),
        ({"monitors": True}, "monitors: The value must be a function"),
        ({"estimator": "perfect"}, "estimator: "),
        ({"seed": -1}, "seed: "),
        ({"chip": "chip.json"}, "chip: .*Chip.load"),
        ({"chip": mdmsim.Mesh().flawless(2, MODES)}, "chip: The value must be a single chip"),
        ({"chip": FLAWLESS, "modes": 5}, "modes: You gave 5, but the chip has 4"),
        ({"chip": FLAWLESS}, "shifters: You gave one_arm, but the chip has both_arms"),
    ],
)
def test_a_bad_argument_is_refused_before_any_heater_is_set(arguments, message):
    hardware = Hardware()
    with pytest.raises(mdmsim.InputError, match=rf"^configure\(\): {message}"):
        configure(hardware.read, **arguments)
    assert not hardware.given


def test_too_few_settings_are_doubted():
    with pytest.warns(mdmsim.ModelWarning) as caught:
        configure(Hardware().read, setup={"kind": "probing", "settings": 2})
    assert "random settings to identify 4 modes" in str(caught[0].message)


@pytest.mark.parametrize("in_terminal", [False, True])
def test_progress_counts_the_settings_and_ends_with_the_crosstalk(capsys, monkeypatch, in_terminal):
    monkeypatch.setattr(progress, "monotonic", iter(range(0, 300, 3)).__next__)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: in_terminal)
    found = configure(Hardware().read, progress=True)
    printed = capsys.readouterr()
    assert "configure: read setting 2 after 00:06" in printed.err and ("\r" in printed.err) == in_terminal
    assert printed.err.endswith(f"\nconfigure: {found.summary}\n") and not printed.out
    configure(Hardware().read)
    assert not capsys.readouterr().err


def test_the_plot_shows_the_crosstalk_at_each_reading_of_the_detectors():
    hardware = Hardware("triangular", noise=0, errors=0)
    found = configure(hardware.read, layout="triangular", setup={"kind": "dithering", "settings": 20})
    tried, last, _ = found.plot().axes[0].lines
    assert tried.get_ydata() == pytest.approx([hardware.crosstalk_db(phases) for phases in hardware.given[:-1]])
    assert last.get_xydata().tolist() == [[21, found.crosstalk_db]]

    found = configure(hardware.read, layout="triangular", setup="self_configuration", monitors=hardware.monitors)
    assert list(found.plot().axes[0].lines[0].get_xdata()) == [41]


def test_a_dark_level_that_is_left_in_is_named_by_the_warning():
    hardware = Hardware()
    with pytest.warns(mdmsim.ModelWarning, match="dark level"):
        mdmsim.configure(lambda phases: hardware.read(phases) + 0.02, 4, shifters="one_arm", progress=False)
