"""Reads seeded mutations of sound files under a time and a memory cap: fuzzing.py KIND CASES FOLDER.

A case that fails stays in FOLDER. The last line printed counts the results and the refusals.
"""

import faulthandler
import io
import random
import struct
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import scipy.io
import scipy.sparse

from mdmsim.arrays import read_array, read_matrices
from mdmsim.errors import InputError, ModelWarning

SECONDS_A_CASE = 20
SPARE_BYTES = 1 << 30
TABLES = [
    "1.5,-2,30\n4,0.25,6e-3\n7,8,9\n",
    "sep=;\nRun 5 (dB)\n;a;b\n0;1.234,5;-2\n1;#N/A;0,25\n",
    "# re1 im1 re2 im2\n1 2 3 4\n5 6 7 8 % last\n",
    'mode,mag1,phase1_deg,note\nLP01,"1,5",20,ok\n,,,\nLP11,2,-40,bad\n',
    "1 + 2i\t(3-4j)\n-5.0D-03\tNaN\n",
    ",0,1\nre,1,2\nim,3,4\n",
    "1,5\n2,05\n",
]
TOKENS = [
    *",;|\t \n\r\"'#%.+-eEij()_0123456789\0\x0c\x1c\x85\u2028²٣−\ufeff",
    *["nan", "inf", "1e999", "//", "sep=", "decimal=,", "re", "im", "dB", "\n\n", ",,", " 000", "#N/A"],
]
WORDS = [*range(20), 0x806, 0x805, 0x10001, 0x4000E, 0x50005, 255, 1 << 16, 1 << 24, (1 << 31) - 1, (1 << 32) - 1]


def table(rng):
    text = rng.choice(TABLES)
    for _ in range(rng.randint(1, 5)):
        start = rng.randrange(len(text) + 1)
        piece = rng.choice([rng.choice(TOKENS), rng.choice(TOKENS), "", text[rng.randint(0, start) : start][:40]])
        repeats = 30_000 if rng.random() < 0.01 and "\n" not in piece and len(piece) < 5 else rng.choice([1, 1, 1, 3])
        text = text[:start] + piece * repeats + text[start + rng.choice([0, 0, 1, 4]) :]
    data = text.encode(rng.choice(["utf-8"] * 5 + ["utf-16", "utf-32-be", "cp1252"]), errors="replace")
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


def saved(value, version="5"):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"T": value, "note": "text"}, format=version)
    data = buffer.getvalue()
    return b"MATLAB 5.0 MAT-file".ljust(116) + data[116:] if version == "5" else data  # without the date


T = np.array([[1, 2j], [0, 4]])
CELL = np.empty(2, object)
CELL[:] = T, T.real
SPARSE = scipy.sparse.csc_array(T)
MATS = [*map(saved, [T, np.int16([[1]]), CELL, SPARSE, {"a": {"H": T}, "e": {}}]), saved(T, "4"), saved(SPARSE, "4")]


def matlab(rng):
    data = bytearray(rng.choice(MATS))
    first = 128 if data.startswith(b"MATLAB") else 0
    end = first + 8 + struct.unpack_from("=I", data, first + 4)[0]
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(max(first - 4, 0), len(data) - 4)
        if rng.random() < 0.6:
            struct.pack_into("=I", data, place - place % 4, rng.choice([*WORDS, 8 * rng.randrange(30)]))
        else:
            data[place] ^= 1 << rng.randrange(8)
    if first and rng.random() < 0.4:
        packed = zlib.compress(data[first:end])
        data[first:end] = struct.pack("=II", 15, len(packed)) + packed
    return data[: rng.randrange(len(data))] if rng.random() < 0.1 else data


def main(kind, cases, folder):
    with suppress(ImportError, ValueError, OSError):  # only Linux enforces the cap
        import resource

        cap = psutil.Process().memory_info().vms + SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    faulthandler.enable()
    mutate, path = {"table": (table, folder / "case.csv"), "matlab": (matlab, folder / "case.mat")}[kind]
    results = 0
    for seed in range(cases):
        rng = random.Random(seed)
        path.write_bytes(mutate(rng))
        faulthandler.dump_traceback_later(SECONDS_A_CASE, exit=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                array = read_array(path, keep_empty_rows=seed % 2 == 0) if seed % 3 else read_matrices(path)
                assert array.size and array.dtype in (float, complex)
                results += 1
            except InputError as error:
                message = str(error).replace(str(path), "FILE")
                assert message.startswith("FILE") and len(message) < 600 and "\n" not in message, message[:999]
                # Text cannot be damaged: that message would hide a fault of the parser.
                assert kind != "table" or "cut short" not in message, message
        assert all(issubclass(warning.category, ModelWarning) for warning in caught), caught[0]
    print(results, cases - results)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
