"""The configs that ship with the package."""

from pathlib import Path

from mdmsim.errors import InputError, suggest

# An installed wheel has the configs inside the package, and a checkout has them beside it.
_PACKAGE = Path(__file__).parent
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def bundled_configs() -> dict[str, Path]:
    """Return the path of each bundled config, by its name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def locate(config: str | Path) -> Path:
    """Return a config file's path, or else that of the bundled config with this name."""
    path, bundled = Path(config).expanduser(), bundled_configs()
    if path.exists() and not path.is_dir():
        return path
    if found := bundled.get(str(config).lower().removesuffix(".yaml")):
        return found
    if path.is_dir():
        raise InputError(f"{config} is a folder. Name a YAML file, such as {path / 'config.yaml'}.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{config}: There is no such file. Check the path, or see `mdmsim list` for bundled configs.")
    raise InputError(f"{config}: There is no such file or bundled config; {suggest(config, bundled)}")
