"""`--plugin FILE.py`: run a user's file, so that it registers its components."""

import sys
import traceback
from hashlib import sha256
from pathlib import Path
from types import ModuleType

from mdmsim import registry
from mdmsim.arrays import decode_text
from mdmsim.errors import InputError


def load_plugin(path: Path) -> None:
    """Run a user's file as a module, which must register at least one class."""
    try:
        source = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: The file cannot be read ({error.strerror}). Check the path.") from None
    file = path.expanduser().resolve()
    module = ModuleType(f"mdmsim_plugin_{sha256(source).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.append(str(file.parent))  # The file may import its neighbours.

    registered_before = registry.registered()
    try:
        # The source is compiled each time, since Python's bytecode cache can miss an edit made within a second.
        exec(compile(decode_text(source), str(file), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        problem = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"--plugin {where}: {problem}") from None
    if registry.registered() == registered_before:
        raise InputError(
            f"--plugin {path}: The file registers no estimator or other part. "
            'Put @mdmsim.register("name") above the class.'
        )
