"""Mangled configs and `--set` settings give a config or a short InputError, in bounded time and memory.

MDMSIM_FUZZ=100 runs a hundred times as many cases.
"""

import json
import os
import random
import subprocess
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest

from mdmsim.config.loading import read_config
from mdmsim.config.place import Place
from mdmsim.config.values import KEYS
from mdmsim.config.yaml_text import parse
from mdmsim.errors import InputError
from tests.limits import limit_cpu_time, limit_memory

CASES = round(1000 * float(os.environ.get("MDMSIM_FUZZ", "1")))
CASE_SECONDS, SPARE_BYTES = 10, 2**30  # of processor time, and of memory beyond the imports

SEEDS = [
    "snr_db: {start: 8, stop: 14, step: 0.5}\nmodes: [2, 4]\ntrials: {precision: 0.1, max: 100}\n",
    "snr_db: 10\nestimators:\n  - &base {kind: admm, iterations: [1, 2]}\n  - <<: *base\n    label: 'b'\n",
    '%YAML 1.1\n---\nsnr_db:\n- 9 # dB\n- !!float 1e1\nchannel:\n  groups: [2, 4]\ntally: "analytic"\n...\n',
    '{"snr_db": 9, "channel": {"kind": "measured", "file": "h.npy"}}',
    "snr_db: [8,9]\ntraining: {length: 100}\nestimators:\n- kind: perfect\n  label: |\n    two\n    lines\n",
]
SETTINGS = ["estimators.label=", "estimators.0.iterations=", "channel.file=", "seed="]
NAMES = [*KEYS, "kind", "label", "file", "key", "length", "iterations", "groups", "start", "stop", "step", "max", "<<"]
VALUES = [
    *("0", "1", "-1", "6", "1e999", "-.inf", ".nan", "1_", "1__0.", "0x10", "1e", "9" * 90, "9" * 5000, "1e-400"),
    *(
        "٣",
        "²",
        "−1",
        "İnf",
        "~",
        "yes",
        "",
        "admm",
        "measured",
        "2001-13-45",
        "[]",
        "{}",
        "[[]]",
        "[[1], 2]",
        "x" * 5000,
    ),
    *(r'"\x00"', r'"\ud800"', r'"\U00110000"', r'"\UFFFFFFFF"', r'"a\nb"', "&a [*a]", "&a {<<: *a}", "*a", "!!set {a}"),
    *("!!binary x", "!x y", "!!python/none ''", "{start: 0, stop: 1e308, step: 1e-308}", "{start: 1, stop: 9}"),
]
MARKS = [
    *":,-?[]{}#&*!|>'\"%@`=.\\ \t\n\r\0\x1a\x85\xa0\u2028\ufeff\udc80",
    *(": ", "- ", "\n  ", "\n---\n", "&a ", "<<: ", "!<%ff> ", "%TAG ! ", "%YAML 1.", "|9", "[" * 30),
]


def laughs(shape):
    """A list of a few hundred characters whose aliases expand to 9¹⁵ values."""
    levels = [f"&a{n + 1} " + shape.format(", ".join([f"*a{n}"] * 9)) for n in range(15)]
    return f"snr_db: [&a0 {{x: 1}}, {', '.join(levels)}]"


# Too large for chance to find.
HARD_FILES = [
    laughs("[{}]"),
    laughs("{{<<: [{}]}}"),
    laughs("[{}]").replace("{x: 1}", "x" * 100_000),
    "snr_db: " + "[" * 1000,
    "snr_db: " + "- " * 1000,
    "snr_db: 1\n" + " " * 100_000 + "x",
    "snr_db: *" + "a" * 5000,
    "%YAML 1." + "1" * 5000 + "\n---\nsnr_db: 1",
]
HARD_SETTINGS = ["a." * 5000 + "a=1", "snr_db." + "0." * 5000 + "0=1", "snr_db." + "9" * 5000 + "=1"]


def value(rng, depth=0):
    shape = rng.random() + depth / 5
    if shape < 0.2:
        return "[" + ", ".join(value(rng, depth + 1) for _ in range(rng.randint(1, 3))) + "]"
    if shape < 0.4:
        return (
            "{" + ", ".join(f"{name}: {value(rng, depth + 1)}" for name in rng.sample(NAMES, rng.randint(1, 2))) + "}"
        )
    return rng.choice(VALUES)


def mangle(rng, text):
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at = rng.randint(0, len(text))
        piece = rng.choice([rng.choice(MARKS), rng.choice(MARKS), value(rng), text[rng.randint(0, at) : at], ""])
        text = text[:at] + piece + text[at + rng.choice([0, 0, 1, 4]) :]
    return text


def cases():
    yield from ((text.encode(), []) for text in HARD_FILES)
    yield from ((SEEDS[-1].encode(), [setting]) for setting in HARD_SETTINGS)
    for seed in range(CASES):
        rng = random.Random(seed)
        text, settings = rng.choice(SEEDS), []
        if seed % 2:
            text = mangle(rng, text + rng.choice(["", f"{rng.choice(KEYS)}: {value(rng)}\n"]))
        for _ in range(0 if seed % 2 else rng.randint(1, 3)):
            names = [rng.choice(KEYS), *rng.choices([*NAMES, "0", "0", "1", "٣"], k=rng.randint(0, 2))]
            setting = f"{'.'.join(names)}={value(rng)}"
            setting = rng.choice([setting, setting, rng.choice(SETTINGS) + value(rng, 2)])
            settings.append(mangle(rng, setting) if rng.random() < 0.3 else setting)
        data = text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "utf-32", "cp1252"]), "replace")
        yield data[: rng.randint(0, len(data))] if rng.random() < 0.05 else data, settings


def fuzz(file):
    """Prints the first case of each fault, then how many were accepted and refused."""
    limit_memory(SPARE_BYTES)
    warnings.simplefilter("ignore")
    np.save(file.with_name("h.npy"), np.eye(2))
    accepted, refused, faults = 0, 0, set()
    for data, settings in cases():
        file.write_bytes(data)
        limit_cpu_time(CASE_SECONDS)
        try:
            json.dumps(read_config(file, settings).filled, ensure_ascii=False).encode()  # it can be written out again
            accepted += 1
        except Exception as error:
            clear = str(error).startswith((str(file), "--set")) and max(map(len, str(error).splitlines())) < 1000
            place = traceback.extract_tb(error.__traceback__)[-1]
            if isinstance(error, InputError) and clear:
                refused += 1
            elif (fault := f"{type(error).__name__} at {place.filename}:{place.lineno}") not in faults:
                faults.add(fault)
                print(f"{fault}: {str(error)!a:.200} from {data!r:.200} with {settings!a:.200}", flush=True)
    print(accepted, refused)


def test_any_text_gives_a_config_or_a_clear_error(tmp_path):
    command = [sys.executable, "-m", "tests.config.test_fuzz", tmp_path / "fuzzed.yaml"]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300 + CASES / 20
    )
    *faults, counts = done.stdout.splitlines() or [""]
    assert (done.returncode, faults) == (0, []), done.stdout + done.stderr
    assert min(map(int, counts.split())) > CASES / 20


def test_text_as_json_writes_it_is_read_whole():
    assert parse(json.dumps({"label": "𝜎 = 1"}), Place("x")) == {"label": "𝜎 = 1"}


@pytest.mark.parametrize("path", [r"C:\Users\h.mat", r"C:\data\h.mat", r"C:\0\runs"])
def test_a_windows_path_in_double_quotes_gets_the_mend(path):
    with pytest.raises(InputError, match="Windows path, in single quotes"):
        parse(f'file: "{path}"', Place("x"))


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]))
