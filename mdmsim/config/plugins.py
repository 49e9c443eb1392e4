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
    try:
        source = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: cannot be read ({error.strerror}); check the path") from None
    # Compiled from the source each time: Python's bytecode cache can miss an edit made within a second.
    module = ModuleType(f"mdmsim_plugin_{sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path.expanduser().resolve())
    sys.modules[module.__name__] = module
    sys.path.append(str(Path(module.__file__).parent))  # so that it can import its neighbours
    before = registry.registered()
    try:
        exec(compile(decode_text(source), module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == module.__file__
        ]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        problem = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"--plugin {where}: {problem}") from None
    if registry.registered() == before:
        raise InputError(
            f'--plugin {path}: it registers no estimator or other part; put @mdmsim.register("name") above the class'
        )
