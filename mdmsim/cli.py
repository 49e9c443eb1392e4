"""The command line. The commands and their libraries are imported only once the arguments are understood."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mdmsim import __version__
from mdmsim.errors import InputError, ModelWarning, RunError, Terminated
from mdmsim.forks import collector_paused


class _OneSource(argparse.Action):
    """A flag with one value. It accepts several only to explain that the shell has expanded a wildcard."""

    def __call__(self, parser: argparse.ArgumentParser, options: Any, names: Any, flag: str | None = None) -> None:
        if len(names) > 1:
            first = Path(names[0])
            pattern = first.with_name("*" + first.suffix) if first.name else "*"
            parser.error(
                f"{flag} takes one name, but got {len(names)}. If the shell expanded a wildcard, or a name has a "
                f'space, put it in quotes: {flag} "{pattern}"'
            )
        setattr(options, self.dest, names[0])


class _Help(argparse.HelpFormatter):
    """Shows a `_OneSource` with a single value."""

    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        return str(action.metavar) if isinstance(action, _OneSource) else super()._format_args(action, default_metavar)


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the command line, with every command and its flags."""
    parser = argparse.ArgumentParser(
        prog="mdmsim", description="Simulate direct-detection mode-division-multiplexed fibre links."
    )
    parser.add_argument("--version", action="version", version=f"mdmsim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later release adds a flag.
        return commands.add_parser(
            name, help=text, description=text.capitalize() + ".", allow_abbrev=False, formatter_class=_Help
        )

    run = command("run", "run a config; the same command again does only what is missing")
    run.add_argument("config", metavar="CONFIG", help="a YAML file, or the name of a bundled config")
    run.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: runs/NAME)")
    run.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as in training.length=100")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask scheduler, as in tcp://HOST:8786")
    run.add_argument("--dry-run", action="store_true", help="print the points, time and memory; store nothing")
    run.add_argument("--no-plots", action="store_true", help="write the tables only")
    run.add_argument("--quiet", action="store_true", help="show no progress")

    figures = command("figures", "make the paper's figures and tables, and check its claims")
    figures.add_argument("--out", type=Path, default=Path("figures"), metavar="DIR", help="(default: figures)")
    figures.add_argument("--quick", action="store_true", help="fewer trials and SNR points")

    report = command("report", "make the tables and plots again from a stored run, finished or not")
    report.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="several are laid over each other")
    report.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: the run's own folder)")
    report.add_argument("--trials", action="store_true", help="also write trials.csv, with a row for each trial")
    report.add_argument(
        "--where", action="append", default=[], metavar="COLUMN=VALUES", help="select rows, as in modes=2,8"
    )
    report.add_argument("--panels", metavar="COLUMN", help="give each value of this column a panel")
    report.add_argument("--colour", metavar="COLUMN", help="give each value of this column a colour")

    estimate = command("estimate", "find a transfer matrix from measured inputs and intensities")
    for flag, content in (
        ("--inputs", "N x D complex fields, or N images of the patterns"),
        ("--intensities", "N x L readings, or N camera frames"),
    ):
        text = f'{content}: a file, a folder, or a quoted wildcard such as "frames/*.tif"'
        estimate.add_argument(flag, required=True, nargs="+", action=_OneSource, metavar="FILE[:KEY]", help=text)
    estimate.add_argument("--out", required=True, type=Path, metavar="FILE", help=".npy, .npz, .mat or .csv")
    estimate.add_argument("--estimator", metavar="KIND", help="(default: maximum_likelihood)")
    estimate.add_argument("--iterations", type=int, metavar="K", help="(default: to convergence)")
    estimate.add_argument("--inputs-are-phases", action="store_true", help="the inputs are phases in radians")
    estimate.add_argument("--no-background", action="store_true", help="fit no dark level, even if the data show one")
    estimate.add_argument("--workers", type=int, metavar="N", help="threads (default: all usable cores)")

    listing = command("list", "show what a config can name, or explain one name")
    listing.add_argument("name", nargs="?", metavar="NAME", help="a key, component, kind, parameter or bundled config")

    for subparser in (run, figures):
        subparser.add_argument("--workers", type=int, metavar="N", help="processes (default: all usable cores)")
    for subparser in (run, estimate, listing):
        subparser.add_argument(
            "--plugin",
            action="append",
            default=[],
            type=Path,
            metavar="FILE.py",
            help="a file of your own estimators, channels, training, precoders or setups",
        )
    return parser


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, or else the command line does, and return its exit code."""
    options = _parser().parse_args(arguments)
    # Before macOS 15, Accelerate's threads can be limited only by this variable, and only before it loads.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # A console that cannot show σ must not turn it into a crash.
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with warnings.catch_warnings():
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            with collector_paused():
                from mdmsim.commands import perform

                if arguments is None:  # The process is ours, so the garbage collector need never search its libraries.
                    gc.freeze()
                    atexit.register(_prepare_exit)
            perform(options)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader has seen enough, as with `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (InputError, RunError, OSError) as error:
            _say(f"mdmsim: {error}")
            return 2 if isinstance(error, InputError) else 1
        except MemoryError:
            _say("mdmsim: The memory ran out. Use fewer workers, modes or training symbols.")
            return 1
        except KeyboardInterrupt as stop:
            if options.command in ("run", "figures"):
                _say("mdmsim: The run was stopped. What was finished is kept, and the same command goes on from there.")
            else:
                _say("mdmsim: The command was stopped.")
            return 143 if isinstance(stop, Terminated) else 130
    return 0


def _prepare_exit() -> None:
    """Spare Python its last search for garbage, unless a plug-in may hold files that only this search would close."""
    from mdmsim.parameters import Parameters

    classes = [Parameters]
    for cls in classes:
        classes += cls.__subclasses__()
    if all(cls.__module__.startswith("mdmsim.") for cls in classes):
        gc.freeze()
        return
    _close_open_files()
    gc.unfreeze()


def _close_open_files() -> None:
    """Close the files that were opened since the libraries were frozen, from the outermost layer inwards.

    The garbage collector takes the layers in any order, and what is still in a buffer is then lost.
    """
    streams = [stream for stream in gc.get_objects() if issubclass(type(stream), io.IOBase)]
    texts = [stream for stream in streams if isinstance(stream, io.TextIOBase)]
    compressors = [stream for stream in streams if type(stream).__module__ in ("gzip", "bz2", "lzma")]
    buffers = [stream for stream in streams if isinstance(stream, io.BufferedWriter | io.BufferedRandom)]
    for stream in (*texts, *compressors, *buffers):
        with suppress(OSError, ValueError):  # A stream may be closed already, or have no file behind it.
            if stream.fileno() > 2:  # The standard streams stay open.
                stream.close()
