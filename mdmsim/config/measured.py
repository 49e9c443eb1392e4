"""`channel: {kind: measured}`: from a file to the link's channel."""

import warnings
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mdmsim.arrays import exists, read_matrices, split_key
from mdmsim.config.place import Place
from mdmsim.errors import InputError, ModelWarning
from mdmsim.link.channel.matrices import Groups
from mdmsim.link.channel.measured import Measured
from mdmsim.link.channel.spectrum import Spectrum
from mdmsim.parameters import Parameters


class MeasuredFile(Parameters):
    """Matrices from a file, a wildcard or a folder: one, or a stack that the trials take in turn.

    With `frequency_step_ghz`, the stack is one channel's H(f) instead, so the channel has memory.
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
        description="The rise in frequency from each matrix to the next, in GHz. The carrier is in the stack's middle.",
    )
    dispersion_ps_per_nm: float = Field(
        default=0.0,
        ge=-1e9,
        le=1e9,
        description="The whole fibre's chromatic dispersion in ps/nm, which takes the place of H(f)'s common phase.",
    )
    wavelength_nm: float = Field(
        default=1550.0, ge=100, le=20_000, description="The carrier's wavelength in nm, for the chromatic dispersion."
    )

    def load(self, folders: list[Path], place: Place) -> Measured | Spectrum:
        path, inline_key = split_key(resolve(self.file, folders))
        try:
            corner = max(self.select) + 1 if self.select else None
            matrices = read_matrices(path, self.key or inline_key, self.stack_axis, corner=corner)
        except InputError as error:
            raise (place / "file").error(str(error)) from None
        if self.select:
            if max(self.select) >= (modes := min(matrices.shape[1:])):
                raise (place / "select").error(f"{path} has the modes 0 to {modes - 1}; count from 0")
            if len(set(self.select)) < len(self.select):
                raise (place / "select").error("names a mode twice; remove one")
            matrices = matrices[:, list(self.select)][:, :, list(self.select)]
        bad = ~np.isfinite(matrices).all(axis=(1, 2)) | ~matrices.any(axis=(1, 2))
        if bad.any():
            raise (place / "file").error(
                f"matrix {np.argmax(bad)} of {path} holds NaN or infinity, or is all zero; "
                "mend it, or select other modes"
            )
        if self.frequency_step_ghz is None:
            if self.dispersion_ps_per_nm:
                raise (place / "dispersion_ps_per_nm").error("needs a channel with memory; add frequency_step_ghz")
            return Measured(matrices=matrices, groups=self.groups)
        if len(matrices) < 2:
            raise (place / "frequency_step_ghz").error(
                f"{path} holds one matrix, and H(f) needs one for each frequency; give a stack, or remove this key"
            )
        settings = self.model_dump(include={"groups", "frequency_step_ghz", "dispersion_ps_per_nm", "wavelength_nm"})
        spectrum = Spectrum(samples=matrices, **settings)
        if "dispersion_ps_per_nm" not in self.model_fields_set and abs(found := spectrum.removed_ps_per_nm) >= 0.5:
            message = (
                f"{path}: the phase that all entries share is removed, and it looks like {found:.3g} ps/nm of chromatic"
                f" dispersion; if that is the fibre's, add dispersion_ps_per_nm: {found:.3g}"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return spectrum


def resolve(file: str, folders: list[Path]) -> str:
    """The absolute path of a file, wildcard or folder, from the first of `folders` that has it.

    A path typed on Windows works elsewhere too.
    """
    spellings = file, file.replace("\\", "/")
    paths = [str((folder / Path(spelling).expanduser()).absolute()) for folder in folders for spelling in spellings]
    return next((path for path in paths if exists(split_key(path)[0])), paths[-1])
