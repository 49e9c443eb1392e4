"""`training: {kind: file}`: from a file to the link's training sequence."""

from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.arrays import read_array, shape_text, split_key
from mdmsim.config.measured import resolve
from mdmsim.config.place import Place
from mdmsim.errors import InputError
from mdmsim.link.transmitter.training import Length, Recorded


class TrainingFile(Length):
    """N × D input fields from a file, the same in every trial; a length takes the first of them."""

    kind = "file"
    columns: ClassVar[dict[str, str]] = Length.columns | {"file": "training_file", "key": "training_key"}

    file: str = Field(min_length=1, description="A file of fields with a row for each symbol, relative to the config.")
    key: str | None = Field(default=None, description="The array or sheet to read, in a file that holds several.")

    def read_files(self, folders: list[Path], place: Place) -> Recorded:
        """Read the file, which is looked for in `folders`, and return the training that it holds."""
        path, inline_key = split_key(resolve(self.file, folders))
        place = place / "file"
        try:
            symbols = read_array(path, self.key or inline_key)
        except InputError as error:
            raise place.error(str(error)) from None
        if symbols.ndim not in (1, 2):
            found = f"an array of {shape_text(symbols.shape)}" if symbols.ndim else "a single number"
            raise place.error(f"{path} holds {found}. Save N × D fields, with a row for each symbol.")
        symbols = symbols.reshape(len(symbols), -1)
        if symbols.shape[0] < symbols.shape[1]:  # Fewer symbols than modes could train nothing, so these are D × N.
            symbols = symbols.T
        unusable = ~np.isfinite(symbols).all(axis=1)
        if unusable.any():
            raise place.error(
                f"Symbol {np.argmax(unusable)} of {path}, counted from 0, holds NaN or infinity. Correct or remove it."
            )
        fields = np.ascontiguousarray(symbols, complex)
        return Recorded(symbols=fields, length=self.length, length_per_mode=self.length_per_mode)
