"""One mode's BER against received power, with and without chromatic dispersion, beside OptiCommPy's count.

OptiCommPy is under the GPL, so it is no dependency and is only called, in a process and an environment of its own:

    python -m venv ../peer && ../peer/bin/pip install OptiCommPy==0.11.0
    python experiments/opticommpy_check.py ../peer/bin/python

Its fibre disperses the field, and its photodiode detects it and adds the thermal and shot noise. The pulses, the
Bessel filter and the decisions are SciPy's and NumPy's here, so none of the link is mdmsim's. The table goes to
results/opticommpy/ber.csv, and the exit code is 1 if a BER lies over 4 standard errors from its count.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import constants, ndimage, signal

RATE, SAMPLING, BANDWIDTH, LOAD, CELSIUS = 50e9, 8, 37.5e9, 50, 25
PS_PER_NM_KM, WAVELENGTH = 17, 1550e-9
SYMBOLS, BURSTS = 2**17, 16
# Levels, length in km, and powers in dBm.
CASES = [
    (2, 0, (-21, -20.5, -20, -19.5)),
    (2, 2, (-21, -20, -19.5, -19)),
    (2, 4, (-20, -19, -18, -17)),
    (4, 0, (-16, -15, -14.5, -14)),
    (4, 1, (-16, -15, -14, -13)),
]
TABLE = Path(__file__).parents[1] / "results/opticommpy/ber.csv"


def peer_errors(levels: int, length_km: float, powers_dbm: tuple[float, ...], seed: int) -> list[int]:
    """The wrong bits in one repeating burst, at each power."""
    from optic.models.channels import linearFiberChannel
    from optic.models.devices import photodiode
    from optic.utils import parameters

    def settings(**values: object) -> object:
        bag = parameters()
        vars(bag).update(values)
        return bag

    sent = np.random.default_rng(seed).integers(levels, size=SYMBOLS)
    rates = np.fft.fftfreq(SYMBOLS * SAMPLING, 1 / SAMPLING)
    # Rectangles through a Gaussian filter that rises from 10 to 90 % in 0.4 symbols, centred on the samples.
    shape = ndimage.fourier_gaussian(np.sinc(rates), 0.4 / 2.5631 * SAMPLING)
    field = np.fft.ifft(np.tile(np.fft.fft(np.sqrt(sent)), SAMPLING) * shape)
    fibre = settings(L=length_km, alpha=0, D=PS_PER_NM_KM, Fc=constants.c / WAVELENGTH, Fs=RATE * SAMPLING)
    field = np.ravel(linearFiberChannel(field / np.sqrt(np.mean(abs(field) ** 2)), fibre))
    top, bottom = signal.bessel(4, 2 * np.pi * BANDWIDTH / RATE, analog=True, norm="mag")
    response = signal.freqs(top, bottom, 2 * np.pi * rates)[1] * np.exp(2j * np.pi * rates * bottom[-2] / bottom[-1])
    intensity = photodiode(field, settings(R=1, ideal=True)).real
    samples = np.fft.ifft(np.fft.fft(intensity) * response).real[::SAMPLING].clip(0)
    errors = []
    for number, power_dbm in enumerate(powers_dbm):
        watts = 1e-3 * 10 ** (power_dbm / 10)
        # mdmsim's noise is white at the samples. So is the photodiode's, with the variance of B, at a rate of 2 B.
        diode = settings(R=1, Tc=CELSIUS, Id=0, RL=LOAD, B=BANDWIDTH, Fs=2 * BANDWIDTH, bandwidthLimitation=False)
        vars(diode)["seed"] = 100 * seed + number
        currents = photodiode(np.sqrt(watts * samples), diode).real
        decided = np.searchsorted(watts * (2 * np.arange(levels - 1) + 1) / (levels - 1), currents)
        flipped = (sent ^ sent >> 1) ^ (decided ^ decided >> 1)
        errors.append(int(np.sum(flipped & 1) + np.sum(flipped >> 1)))
    return errors


def own_bers(levels: int, length_km: float, powers_dbm: tuple[float, ...]) -> list[float]:
    import mdmsim

    density = 1e12 * np.sqrt(4 * constants.k * (CELSIUS + constants.zero_Celsius) / LOAD)
    fibre = {"kind": "fibre", "delays_ps_per_km": [0], "dispersion_ps_per_nm_km": PS_PER_NM_KM}
    config = {
        "power_dbm": list(powers_dbm),
        "receiver": {"noise_pa_per_rthz": float(density), "bandwidth_ghz": BANDWIDTH / 1e9},
        "channel": fibre | {"length_km": length_km},
        "waveform": {"symbol_rate_gbd": RATE / 1e9, "bandwidth": BANDWIDTH / RATE},
        "modulation": "ook" if levels == 2 else "pam4",
        "estimators": "perfect",
        "trials": 256,
    }
    return [row["ber"] for row in mdmsim.run(config, workers=1).ber]


def compare(peer_python: str) -> int:
    counted = json.loads(subprocess.run([peer_python, __file__, "--peer"], stdout=subprocess.PIPE, check=True).stdout)
    rows, worst = [["levels", "dispersion_ps_per_nm", "power_dbm", "ber", "peer_ber", "peer_errors", "z"]], 0.0
    for (levels, length_km, powers), errors in zip(CASES, counted, strict=True):
        bits = SYMBOLS * BURSTS * (levels.bit_length() - 1)
        for power, ber, wrong in zip(powers, own_bers(levels, length_km, powers), errors, strict=True):
            z = (wrong - ber * bits) / (ber * bits) ** 0.5
            cells = levels, PS_PER_NM_KM * length_km, power, f"{ber:.3e}", f"{wrong / bits:.3e}", wrong, f"{z:.1f}"
            rows.append([str(cell) for cell in cells])
            worst = max(worst, abs(z))
    TABLE.parent.mkdir(exist_ok=True)
    with TABLE.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    print(TABLE.read_text(), f"The largest difference is {worst:.1f} standard errors.", sep="")
    return int(worst > 4)


if __name__ == "__main__":
    if sys.argv[1:] == ["--peer"]:
        bursts = ([peer_errors(*case, BURSTS * n + k) for k in range(BURSTS)] for n, case in enumerate(CASES))
        print(json.dumps([np.sum(own, axis=0).tolist() for own in bursts]))
    else:
        sys.exit(compare(sys.argv[1]) if sys.argv[1:] else __doc__)
