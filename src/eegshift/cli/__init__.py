"""The `eegshift` command. Each subcommand's module is imported only when it is called."""

import argparse
import atexit
import errno
import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from eegshift import __version__
from eegshift.errors import EegshiftError, unknown_name

_COMMANDS = {
    "train": "Train and test a method, as in: eegshift train method=msdan data=iva",
    "inspect": "List the subjects, channels, markers and problems in a file or folder of EEG",
    "report": "Compare finished runs",
    "compare": "Run several methods on several datasets, and write a table for a paper",
    "dashboard": "Save a W&B dashboard for the runs of logger=wandb",
    "calibration": "Measure how many calibration trials other people's data can replace",
    "record": "Show cues in the browser, and record a person's EEG",
    "check": "Say whether a person's recording can be decoded, and what to do next",
    "fit": "Train a decoder on labelled subjects",
    "adapt": "Adapt a decoder to a new person's recording",
    "predict": "Decode a recording's trials",
    "export": "Save a decoder as ONNX, or save a model from a run as a decoder file",
    "stream": "Decode a live Lab Streaming Layer stream into probabilities or commands",
}


class _Notices(logging.Handler):
    """Writes to whatever stderr is at the time, since the progress display swaps it."""

    said: set[str] | None = None
    """While each notice is to be said once, those that have been."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if self.said is not None:
            if message in self.said:
                return
            self.said.add(message)
        print(message, file=sys.stderr)


@contextmanager
def each_notice_once() -> Iterator[None]:
    """A sweep's jobs read the same data, and would each say the same of it."""
    _Notices.said = set()
    try:
        yield
    finally:
        _Notices.said = None


def show_notices() -> None:
    logger = logging.getLogger("eegshift")
    if not any(isinstance(handler, _Notices) for handler in logger.handlers):
        logger.addHandler(_Notices())
        logger.setLevel(logging.INFO)


def _run(command: str, arguments: list[str]) -> None:
    """`train` and `compare` hand --config-dir to Hydra, for their jobs. Any other command composes here."""
    run = import_module(f"{__name__}.{command}").main
    parser = argparse.ArgumentParser(f"eegshift {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", action="append")
    given, others = parser.parse_known_args(arguments)
    if command in ("train", "compare") or not given.config_dir:
        run(arguments)
        return

    from eegshift.experiment.config import searching

    with searching(given.config_dir):
        run(others)


def main(argv: list[str] | None = None) -> None:
    if argv is None:
        argv = sys.argv[1:]
    command, *arguments = argv or ["--help"]
    if command in ("-h", "--help"):
        listed = "\n".join(f"  {name:13}{summary}" for name, summary in _COMMANDS.items())
        print(f"usage: eegshift COMMAND ...\n\n{listed}\n")
        print("Each command takes --help, and --config-dir with a folder of your own config files.")
        return
    if command == "--version":
        print(__version__)
        return
    # Walking the libraries' objects while they load, and again at exit, takes over a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    show_notices()
    try:
        if command not in _COMMANDS:
            raise unknown_name("command", command, _COMMANDS)
        _run(command, arguments)
    except EegshiftError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES):
            raise
        place = f" ({error.filename})" if error.filename else ""
        print(f"Error: {error.strerror}{place}. Mend that, and repeat the command.", file=sys.stderr)
        raise SystemExit(1) from None
    except MemoryError:
        print("Error: Out of memory. Use fewer subjects, channels or workers.", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None
