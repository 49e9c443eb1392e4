"""`channel: {kind: measured}`: from a file to the link's channel."""

from math import isclose
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mdmsim.arrays import exists, split_key
from mdmsim.arrays.channels import ChannelFile, read_channel_file
from mdmsim.arrays.frequencies import FrequencyAxis
from mdmsim.config.place import Place
from mdmsim.errors import InputError, warn_about_file
from mdmsim.link.channel.matrices import Groups
from mdmsim.link.channel.measured import Measured
from mdmsim.link.channel.spectrum import Spectrum, evenly_resampled
from mdmsim.parameters import Parameters

_USUAL_WAVELENGTH_NM = 1550.0
# A config's step contradicts the file's if they differ by more than this share. 8 pm may be written as 1 GHz.
_STEP_TOLERANCE = 0.02
_WAVELENGTH_TOLERANCE = 0.005
_SMALLEST_DISPERSION = 0.5  # In ps/nm. Less is not worth a warning.


class MeasuredFile(Parameters):
    """Matrices from a file, a wildcard or a folder: one, or a stack that the trials take in turn.

    With `frequency_step_ghz`, the stack is one channel's H(f) instead, so the channel has memory. So is a table with a
    column of frequencies or wavelengths, if the link has a `waveform`.
    """

    kind: ClassVar[str] = "measured"

    file: str = Field(min_length=1, description="A file, wildcard or folder of field matrices, relative to the config.")
    key: str | None = Field(default=None, description="The array or sheet to read, in a file that holds several.")
    select: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(
        default=None, min_length=1, description="The modes to keep, counted from 0, as rows and as columns."
    )
    groups: Groups | None = Field(default=None, description="The sizes of consecutive mode groups; by default one.")
    stack_axis: Literal[0, 2] | None = Field(
        default=None, description="The axis that counts the matrices: 0 for K × D × D, or 2 for D × D × K."
    )
    frequency_step_ghz: float | None = Field(
        default=None,
        ge=1e-9,
        le=1e6,
        description="The rise in frequency from each matrix to the next, in GHz, unless a column of the file gives it. "
        "The carrier is in the stack's middle.",
    )
    dispersion_ps_per_nm: float = Field(
        default=0.0,
        ge=-1e9,
        le=1e9,
        description="The whole fibre's chromatic dispersion in ps/nm, which takes the place of H(f)'s common phase.",
    )
    wavelength_nm: float = Field(
        default=_USUAL_WAVELENGTH_NM,
        ge=100,
        le=20_000,
        description="The carrier's wavelength in nm, for the chromatic dispersion, unless the file gives it.",
    )

    def read_files(self, folders: list[Path], place: Place, has_waveform: bool = False) -> Measured | Spectrum:
        """Read the file, which is looked for in `folders`, and return the channel that it holds."""
        path, inline_key = split_key(resolve(self.file, folders))
        matrices, axis = self._read(path, self.key or inline_key, place)
        if len(matrices) < 2:
            axis = None
        needs_memory = has_waveform or self.dispersion_ps_per_nm != 0
        if self.frequency_step_ghz is not None or (axis and needs_memory):
            return self._spectrum(matrices, axis, path, place)

        if self.dispersion_ps_per_nm:
            raise (place / "dispersion_ps_per_nm").error(
                "Chromatic dispersion needs a channel with memory. If the file holds H(f), add frequency_step_ghz."
            )
        if axis:
            warn_about_file(
                f"{path}: The link has no waveform, so the rows for each '{axis.name:.40}' are taken as separate "
                "channels. To send pulses through them as one H(f), add a waveform."
            )
        return Measured(matrices=matrices, groups=self.groups)

    def _read(self, path: Path, key: str | None, place: Place) -> ChannelFile:
        """Return the selected modes of the file's matrices."""
        corner = max(self.select) + 1 if self.select else None
        try:
            matrices, axis = read_channel_file(path, key, self.stack_axis, corner=corner)
        except InputError as error:
            raise (place / "file").error(str(error)) from None
        if self.select:
            modes, selected = min(matrices.shape[1:]), list(self.select)
            if max(selected) >= modes:
                raise (place / "select").error(
                    f"You selected mode {max(selected)}, but {path} has the modes 0 to {modes - 1}. Count from 0."
                )
            if len(set(selected)) < len(selected):
                twice = next(mode for mode in selected if selected.count(mode) > 1)
                raise (place / "select").error(f"You selected mode {twice} twice. Remove one.")
            matrices = matrices[:, selected][:, :, selected]
        unusable = ~np.isfinite(matrices).all(axis=(1, 2)) | ~matrices.any(axis=(1, 2))
        if unusable.any():
            raise (place / "file").error(
                f"Matrix {np.argmax(unusable)} of {path}, counted from 0, holds NaN or infinity, or is all zero. "
                "Correct it, or select other modes."
            )
        return ChannelFile(matrices, axis)

    def _spectrum(self, matrices: np.ndarray, axis: FrequencyAxis | None, path: Path, place: Place) -> Spectrum:
        """Return the file's matrices as one channel's H(f), and warn of what is assumed about their common phase."""
        if len(matrices) < 2:
            raise (place / "frequency_step_ghz").error(
                f"{path} holds one matrix, but H(f) needs one for each frequency. Give a stack, or remove this key."
            )
        step, wavelength_nm = self.frequency_step_ghz, self.wavelength_nm
        if axis:
            matrices = _at_even_rising_frequencies(matrices, axis, path, place)
            step = self._step_ghz(axis, path, place)
            wavelength_nm = self._wavelength_nm(axis, path, place)
        assert step is not None
        spectrum = Spectrum(
            samples=matrices,
            groups=self.groups,
            frequency_step_ghz=step,
            dispersion_ps_per_nm=self.dispersion_ps_per_nm,
            # Without dispersion the wavelength changes no result, so it must not change a stored point's key.
            wavelength_nm=wavelength_nm if self.dispersion_ps_per_nm else self.wavelength_nm,
        )

        removed = spectrum.removed_ps_per_nm(wavelength_nm)
        if "dispersion_ps_per_nm" not in self.model_fields_set and abs(removed) >= _SMALLEST_DISPERSION:
            warn_about_file(
                f"{path}: The phase that all entries share is removed, and it looks like {removed:.3g} ps/nm of "
                f"chromatic dispersion. If that is the fibre's, add dispersion_ps_per_nm: {removed:.3g}."
            )
        if spectrum.shared_echo and spectrum.shared_echo.is_assumed:
            warn_about_file(
                f"{path}: The gain that all modes share has a ripple of ±{100 * spectrum.shared_echo.amplitude:.2g} %, "
                "and the measured phase does not show its cause. It is assumed to be minimum-phase, as from a weak "
                "echo after the main pulse. An early echo, or the instrument's own ripple, would give other results."
            )
        return spectrum

    def _step_ghz(self, axis: FrequencyAxis, path: Path, place: Place) -> float:
        """Return the step on which the config and the file's column agree."""
        given, place = self.frequency_step_ghz, place / "frequency_step_ghz"
        if not axis.has_unit:
            if given is None:
                raise place.error(
                    f"The column '{axis.name:.40}' of {path} does not show the step in GHz. "
                    "Add this key, or give frequencies under a heading such as frequency_GHz."
                )
            return given
        measured = float(f"{axis.mean_step:.6g}")
        if given is None:
            return measured
        if not isclose(given, measured, rel_tol=_STEP_TOLERANCE):
            on_average = "" if axis.is_even else " on average"
            raise place.error(
                f"You gave {given:g} GHz, but the column '{axis.name:.40}' of {path} has steps of {measured:.4g} GHz"
                f"{on_average}. Remove this key, or correct the column."
            )
        # Where the two differ only by the column's rounding, the config's step is the more exact.
        return given if isclose(given, measured, rel_tol=1e-3) else measured

    def _wavelength_nm(self, axis: FrequencyAxis, path: Path, place: Place) -> float:
        """Return the carrier's wavelength, on which the config and the file's column agree."""
        measured = axis.wavelength_nm
        if measured is None or isclose(self.wavelength_nm, measured, rel_tol=_WAVELENGTH_TOLERANCE):
            return self.wavelength_nm
        # A saved config spells the default out, so that value counts as not given.
        if self.wavelength_nm != _USUAL_WAVELENGTH_NM:
            raise (place / "wavelength_nm").error(
                f"You gave {self.wavelength_nm:g} nm, but the column '{axis.name:.40}' of {path} is centred on "
                f"{measured:.5g} nm. Remove this key."
            )
        return round(measured, 3)


def _at_even_rising_frequencies(matrices: np.ndarray, axis: FrequencyAxis, path: Path, place: Place) -> np.ndarray:
    """Return the matrices sorted by frequency, and resampled if the steps between them are uneven."""
    column, place = f"The column '{axis.name:.40}' of {path}", place / "file"
    missing = ~np.isfinite(axis.frequencies)
    if missing.any():
        raise place.error(f"{column} has no value in row {np.argmax(missing) + 1} of the numbers. Fill it in.")
    order = np.argsort(axis.frequencies, kind="stable")
    frequencies, matrices = axis.frequencies[order], matrices[order]
    gaps = np.diff(frequencies)
    if not gaps.all():
        first, second = order[gaps.argmin() :][:2] + 1
        raise place.error(
            f"{column} has the same value in rows {first} and {second} of the numbers. H(f) needs one matrix for each "
            "frequency. Keep one sweep, or save the column with more digits."
        )
    if axis.is_even:
        return matrices
    try:
        return evenly_resampled(matrices, frequencies)
    except ValueError as error:
        unit = " GHz" if axis.has_unit else ""
        raise place.error(
            f"{column} is not evenly spaced: its steps range from {gaps.min():.3g} to {gaps.max():.3g}{unit}, and "
            f"{error}. Measure in even steps, or keep only an evenly spaced part."
        ) from None


def resolve(file: str, folders: list[Path]) -> str:
    """Return the absolute path of a file, wildcard or folder, from the first of `folders` that has it.

    A path typed on Windows works elsewhere too.
    """
    spellings = file, file.replace("\\", "/")
    paths = [str((folder / Path(spelling).expanduser()).absolute()) for folder in folders for spelling in spellings]
    for path in paths:
        without_key, _ = split_key(path)
        if exists(without_key):
            return path
    return paths[-1]
