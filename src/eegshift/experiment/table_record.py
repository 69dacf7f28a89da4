"""table.json: which jobs of a folder make up a paper's table, and under which names."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from eegshift.experiment.store import FORMAT, read_record
from eegshift.outputs import current, remove_output, write_output

_FILE = "table.json"


@dataclass(frozen=True)
class Cell:
    job: str
    """The name of its folder."""
    row: str
    column: str


@dataclass(frozen=True)
class TableRecord:
    """The folder may hold other jobs too, of rows that have since been deleted from the table's file."""

    cells: Sequence[Cell]
    reference: str | None

    def write(self, folder: Path) -> None:
        text = json.dumps({"format": FORMAT, **asdict(self)}, indent=2, ensure_ascii=False)
        write_output(folder / _FILE, text.encode())

    @classmethod
    def read(cls, folder: Path) -> "TableRecord | None":
        if (path := current(folder / _FILE)) is None:
            return None
        record = read_record(path)
        return cls([Cell(**cell) for cell in record["cells"]], record["reference"])

    @staticmethod
    def remove(folder: Path) -> None:
        remove_output(folder / _FILE)
