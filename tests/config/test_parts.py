"""Users' own channels, training and precoders."""

import numpy as np
import pandas as pd
import pytest
from pydantic import Field

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.sweep.plan import make_plan
from tests.oracles import gaussian

pytestmark = pytest.mark.usefixtures("no_plots")
SOURCE = """
import numpy as np
from pydantic import Field
import mdmsim

@mdmsim.register("weak")
class Weak(mdmsim.Channel):
    coupling: float = Field(default=0.1, ge=0)

    def draw(self, rng, trials, modes):
        return 1e-9 * (np.eye(modes) + self.coupling * rng.normal(size=(trials, modes, modes)))

@mdmsim.register("qam")
class Qam(mdmsim.Training):
    side: int = 4

    def draw(self, rng, trials, length, modes):
        return (rng.integers(self.side, size=(trials, length, modes, 2)) - (self.side - 1) / 2) @ [1, 1j]

@mdmsim.register("inverse")
class Inverse(mdmsim.Precoder):
    gain: float = 1.0

    def matrix(self, estimates, sigma):
        return self.gain * np.linalg.inv(estimates)
"""
CONFIG = {"snr_db": 10, "modes": 3, "channel": "weak", "training": "qam", "compensation": "inverse", "trials": 4}


def define(source=SOURCE):
    exec(source, cell := {"__name__": "__main__"})
    return cell


@pytest.mark.filterwarnings("ignore:.*(rule|dominate) the mean:mdmsim.ModelWarning")
def test_the_parts_are_scaled_and_a_plain_inverse_is_the_papers_precoder():
    define()
    trials = mdmsim.simulate(CONFIG | {"training": {"kind": "qam", "length": 41}})
    np.testing.assert_allclose(np.sum(abs(trials.channels) ** 2, axis=(1, 2)), 3)
    np.testing.assert_allclose(np.mean(abs(trials.inputs) ** 2, axis=(1, 2)), 1)
    assert trials.inputs.shape == (4, 41, 3)
    both = ["digital_precoder", {"kind": "inverse", "gain": [1e-200, 7, 1e200]}]
    extras = {"refinement": {"symbols": 64}, "drift": {"coherence_time_ms": 1e3, "steps": 2}}
    for config in (
        CONFIG,
        CONFIG | extras,
        CONFIG | {"channel": {"kind": "weak", "groups": [1, 2]}, "processing": "per_group"},
    ):
        paper, *own = (row["ber"] for row in mdmsim.run(config | {"compensation": both}).ber)
        assert own == pytest.approx([paper] * 3, rel=1e-6)


def test_a_precoder_is_told_the_noise_on_data():
    class Spy(mdmsim.Precoder):
        def matrix(self, estimates, sigma):
            assert sigma == pytest.approx(0.1)
            estimates[:] = 0  # its own copy
            return np.tile(np.eye(2), (len(estimates), 1, 1))

    trials = mdmsim.simulate({"snr_db": 20, "training_snr_db": 3, "modes": 2, "compensation": Spy(), "trials": 2})
    np.testing.assert_allclose(trials.end_to_end, trials.channels)
    assert trials.estimates.all()


def test_a_plugin_file_is_swept_on_workers_and_listed(tmp_path, cli):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "my.yaml").write_text(
        "snr_db: 10\nmodes: 3\ntrials: 4\nchannel: {kind: weak, coupling: [0, 0.2]}\n"
        "training: {kind: qam, side: [4, 8]}\ncompensation: [inverse, none]"
    )
    for workers in (1, 2):
        assert cli("run", "my.yaml", "--plugin", "mine.py", "--workers", workers, "--out", workers)[0] == 0
    assert (tmp_path / "1/ber.csv").read_bytes() == (tmp_path / "2/ber.csv").read_bytes()
    table = pd.read_csv(tmp_path / "1/ber.csv")
    assert list(table)[6:8] == ["side", "coupling"]
    alone = table.query("compensation == 'none' and coupling == 0")
    assert list(alone.ber) == pytest.approx(list(alone.ber_ideal))
    assert {"weak", "qam", "inverse"} < set(cli("list", "--plugin", "mine.py")[1].split())
    code, _, said = cli("run", "my.yaml", "--plugin", "mine.py", "--set", "channel.coupling=-1")
    assert (code, "channel.coupling: The value must be at least 0" in said) == (2, True)


def test_entry_points(tmp_path, monkeypatch):
    bare = "\n".join(line for line in SOURCE.splitlines() if not line.startswith("@"))
    (tmp_path / "lab_parts.py").write_text(bare)
    (info := tmp_path / "lab_parts-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab_parts\nVersion: 1\n")
    groups = {"channels": "Weak", "trainings": "Qam", "precoders": "Inverse"}
    (info / "entry_points.txt").write_text(
        "".join(f"[mdmsim.{g}]\n{c.lower()} = lab_parts:{c}\n" for g, c in groups.items())
    )
    monkeypatch.syspath_prepend(tmp_path)
    installed = mdmsim.run(CONFIG)
    define()
    assert installed == mdmsim.run(CONFIG)


@pytest.mark.parametrize(
    ("old", "new", "again"),
    [
        ("class Qam(mdmsim.Training):", "class Qam(mdmsim.Training):  # a remark", 0),
        ("rng.normal", "rng.standard_cauchy", 1),
        ("[1, 1j]", "[1, 2j]", 1),
        ("linalg.inv", "linalg.pinv", 1),
        ("side: int = 4", "side: int = 6", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stored points? (is|are) kept:mdmsim.ModelWarning")
@pytest.mark.filterwarnings("ignore:.*(rule|dominate) the mean:mdmsim.ModelWarning")
def test_changed_code_is_computed_afresh(tmp_path, computed, old, new, again):
    for source in (SOURCE, SOURCE.replace(old, new)):
        define(source)
        mdmsim.run(CONFIG, tmp_path)
    assert len(computed) == 1 + again


def test_a_dict_takes_instances_registered_or_not():
    cell = define("\n".join(line for line in SOURCE.splitlines() if not line.startswith("@")))
    parts = {"channel": [cell["Weak"](coupling=0.1), cell["Weak"](coupling=0.3)], "training": cell["Qam"](length=60)}
    rows = mdmsim.run(CONFIG | parts | {"compensation": {"kind": cell["Inverse"](), "label": "mine"}}).ber
    assert [(r["compensation"], r["training_length"], r["coupling"]) for r in rows] == [
        ("mine", 60, 0.1),
        ("mine", 60, 0.3),
    ]
    define()
    assert rows[0]["ber"] == mdmsim.run(CONFIG | {"training": {"kind": "qam", "length": 60}}).ber[0]["ber"]


@pytest.mark.filterwarnings("ignore:.*stored points? (is|are) kept:mdmsim.ModelWarning")
def test_an_instance_is_known_by_the_function_that_it_holds(tmp_path):
    from collections.abc import Callable

    class Made(mdmsim.Channel):
        make: Callable

        def draw(self, rng, trials, modes):
            return np.tile(self.make(modes), (trials, 1, 1))

    config = {"snr_db": 10, "modes": 2, "compensation": "none", "trials": 2}
    makers = lambda n: np.eye(n), lambda n: np.eye(n) + 0.2
    clean, mixed = (mdmsim.run(config | {"channel": Made(make=make)}, tmp_path).ber[0] for make in makers)
    assert clean["ber"] == pytest.approx(clean["ber_ideal"])
    assert mixed["ber"] > 2 * clean["ber"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "size=(trials, modes, modes)",
            "size=(modes, modes)",
            r"Weak.draw\(\) returned the shape \(3, 3\).*each of the B",
        ),
        ("1e-9 *", "np.nan *", r"Weak.draw\(\) returned NaN"),
        ("1e-9 *", "0 *", r"Weak.draw\(\) returned only zeros"),
        (
            "trials, length, modes, 2",
            "trials, modes, length, 2",
            r"Qam.draw\(\) .* must be \(B, N, D\) = \(4, 150, 3\)",
        ),
        ("[1, 1j]", "[1, np.inf]", r"Qam.draw\(\) returned NaN or infinity"),
        ("return self.gain", "self.gain", r"Inverse.matrix\(\) returned None"),
        ("self.gain *", "np.nan *", r"Inverse.matrix\(\) returned NaN"),
    ],
)
def test_a_bad_result_names_the_part_and_the_mend(old, new, message):
    define(SOURCE.replace(old, new))
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.simulate(CONFIG)
    with pytest.raises(mdmsim.RunError, match=message):
        mdmsim.run(CONFIG)


def test_a_precoder_that_raises_fails_alone():
    define(SOURCE.replace("self.gain *", "1 / 0 *"))
    with pytest.raises(mdmsim.RunError, match=r"1 of 2 points.*\n.*inverse.*ZeroDivisionError") as caught:
        mdmsim.run(CONFIG | {"compensation": ["inverse", "digital_precoder"]})
    assert [row["stop_reason"] for row in caught.value.results.ber] == ["unfinished", "trials"]


def test_what_is_no_part_is_refused():
    def mine(rng, trials, modes): ...

    with pytest.raises(mdmsim.InputError, match=r"'mine' is a bare function.*mdmsim\.Channel"):
        mdmsim.register("mine")(mine)
    with pytest.raises(mdmsim.InputError, match=r"channel: .*bare function.*draw\(self, rng, trials, modes\)"):
        mdmsim.run({"snr_db": 1, "channel": mine})
    with pytest.raises(mdmsim.InputError, match=r"compensation: .*subclass of mdmsim\.Precoder"):
        mdmsim.run({"snr_db": 1, "compensation": define()["Weak"]()})
    for old, new, message in [("def matrix", "def make", "needs a method matrix"), ('"weak"', '"haar"', "built in")]:
        with pytest.raises(mdmsim.InputError, match=message):
            define(SOURCE.replace(old, new))
    with pytest.warns(UserWarning, match="shadows"), pytest.raises(mdmsim.InputError, match="parameter 'check'"):
        define(SOURCE.replace("side: int", "check: int"))


def test_columns_of_plugins_keep_clear_of_each_other_and_keep_their_released_names():
    names = ["rounds", "steps", "file", "symbols", "ber", "mesh", "sections", "delay_ms", "threshold", "bandwidth"]

    class Mine(mdmsim.Estimator):
        __annotations__ = dict.fromkeys(names, int)

        def estimate(self, inputs, intensities): ...
        def fit(self): ...  # no name but `estimate` is taken

    class Own(mdmsim.Precoder):
        iterations: int = 1
        sections: int = Field(default=1)

        def matrix(self, estimates, sigma): ...

    config = {"snr_db": 1, "estimators": {"kind": Mine} | {name: [1] for name in names}}
    columns = make_plan(
        read_config(config | {"compensation": {"kind": Own, "iterations": [1], "sections": [1]}})
    ).layout.columns
    prefixed = [f"estimator_{name}" for name in names[:5]]
    assert columns[6:] == [*prefixed, *names[5:], "compensation_iterations", "compensation_sections"]


@pytest.mark.filterwarnings("ignore:.*stored points? (is|are) kept:mdmsim.ModelWarning")
@pytest.mark.filterwarnings("ignore:.*not converged:mdmsim.ModelWarning")
def test_training_from_a_file(tmp_path, rng):
    symbols = 50 * gaussian(rng, 90, 3)
    np.save(tmp_path / "x.npy", symbols.T)
    (tmp_path / "x.csv").write_text(
        "\n".join(",".join(f"{z.real!r}{z.imag:+.17g}i" for z in row) for row in symbols.tolist())
    )
    for name, length in (("x.csv", None), ("x.npy", 40)):
        training = {"kind": "file", "file": tmp_path / name, "length": length}
        sent = mdmsim.simulate({"snr_db": 10, "trials": 2, "training": training}).inputs
        np.testing.assert_allclose(sent, [symbols[:length] / np.sqrt(np.mean(abs(symbols[:length]) ** 2))] * 2)

    config = {"snr_db": 10, "trials": 2, "training": {"kind": "file", "file": tmp_path / "x.npy"}}
    first = mdmsim.run(config, tmp_path / "run")
    assert (first.ber[0]["training_length"], first) == (90, mdmsim.run(tmp_path / "run/config.yaml"))
    np.save(tmp_path / "x.npy", symbols[::-1])
    assert mdmsim.run(config, tmp_path / "run") == mdmsim.run(config) != first
    for extra, message in [
        ({"modes": 4}, "have 3 modes, but the link has 4"),
        ({"training": training | {"length": 91}}, "holds 90"),
    ]:
        with pytest.raises(mdmsim.InputError, match=f"training: .*{message}"):
            mdmsim.run(config | extra)
    np.save(tmp_path / "x.npy", symbols * np.where(np.arange(90) == 7, np.nan, 1)[:, None])
    with pytest.raises(mdmsim.InputError, match=r"training\.file: Symbol 7 of .*x\.npy.* holds NaN"):
        mdmsim.run(config)
