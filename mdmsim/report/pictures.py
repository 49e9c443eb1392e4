"""The plot files in a folder, as far as they can be handled without matplotlib."""

import re
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

SIGNATURE = "mdmsim plot"
_NAMES = re.compile(r"(ber|crosstalk|penalty|difference|outage|iterations|operations)(_vs_\w+|_page\d+)?\.(png|pdf)")


def remove_plots(folder: Path, but: Container[Path] = ()) -> None:
    """Those that mdmsim wrote; a user's own file of the same name stays."""
    for path in folder.iterdir():
        with suppress(OSError):  # a viewer on Windows may hold it open
            if _NAMES.fullmatch(path.name) and path not in but and SIGNATURE.encode() in path.read_bytes():
                path.unlink()
