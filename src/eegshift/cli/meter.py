"""What `eegshift stream` shows: a moving meter on a terminal, and CSV anywhere else."""

import csv
from collections.abc import Iterable
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from eegshift.decoder.live import Reading, described_faults
from eegshift.storage import as_text

_HALF = 15  # cells on each side of the middle


def write_rows(readings: Iterable[Reading], classes: tuple[str, ...], file: TextIO) -> None:
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["time", "predicted", *(f"p_{name}" for name in classes)])
    for reading in readings:
        if reading.is_sure:
            predicted = as_text(classes[reading.probabilities.argmax()])
            table.writerow([f"{reading.time:.3f}", predicted, *(f"{p:.4f}" for p in reading.probabilities)])
            file.flush()


def show_meter(readings: Iterable[Reading], classes: tuple[str, ...], file: TextIO) -> None:
    with Live(Text("Waiting for a whole window..."), console=Console(file=file), auto_refresh=False) as live:
        live.refresh()
        for reading in readings:
            live.update(meter(reading, classes), refresh=True)


def meter(reading: Reading, classes: tuple[str, ...]) -> Text:
    """Two classes pull one bar from its middle; more have a bar each."""
    p = reading.probabilities
    style = "bold green" if reading.is_sure else "dim"
    text = Text()
    if len(classes) == 2:
        left, right = ("#" * round(_HALF * max(0, 2 * side - 1)) for side in p)
        text += Text.assemble(
            f"{classes[0]} [", (f"{left:>{_HALF}}|{right:<{_HALF}}", style), f"] {classes[1]}\n"
        )
    else:
        width = max(map(len, classes))
        for name, own in zip(classes, p, strict=True):
            bar = "#" * round(2 * _HALF * own)
            text += Text.assemble(f"{name:>{width}} [", (f"{bar:<{2 * _HALF}}", style), "]\n")
    if reading.is_withheld:
        text.append("no decision", style)
    elif reading.is_sure:
        text.append(f"{classes[p.argmax()]} {p.max():.0%}", style)
    else:
        text.append(f"unsure {p.max():.0%}", style)
    if reading.faults:
        text.append(f"   {described_faults(reading.faults)}", "bold red")
    return text
