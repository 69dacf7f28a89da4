"""What the reader tells the user, gathered so that each thing is said once for all subjects."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)

CAVEAT = logging.WARNING + 1
"""The level of a warning that qualifies a score. A run keeps it in its record, for every table and page."""

logging.addLevelName(CAVEAT, "CAVEAT")

Notice = tuple[int, str]
"""A logging level and a message."""


def listing(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


class Notices:
    def __init__(self, within: str = "") -> None:
        """`within` is the start of every path, which need not be said."""
        self._within = within
        self._places: dict[Notice, Counter[str]] = {}

    def info(self, text: str, where: str = "", count: int = 1) -> None:
        self._add((logging.INFO, text), where, count)

    def warning(self, text: str, where: str = "", count: int = 1) -> None:
        self._add((logging.WARNING, text), where, count)

    def caveat(self, text: str, where: str = "", count: int = 1) -> None:
        self._add((CAVEAT, text), where, count)

    def repeat(self, lines: Iterable[Notice]) -> None:
        for line in lines:
            self._add(line, "", 1)

    def extend(self, other: "Notices") -> None:
        for line, places in other._places.items():
            for where, count in places.items():
                self._add(line, where, count)

    def _add(self, line: Notice, where: str, count: int) -> None:
        if count:
            self._places.setdefault(line, Counter())[where.removeprefix(self._within)] += int(count)

    def lines(self) -> list[Notice]:
        """Each notice, with `{n}` replaced by its total and `{where}` by the subjects or files concerned."""
        lines = []
        for (level, text), places in self._places.items():
            filled = text.replace("{n}", str(places.total())).replace("{where}", listing(places, 5))
            lines.append((level, filled))
        return lines


def announce(dataset: str, lines: Iterable[Notice]) -> None:
    for level, text in lines:
        logger.log(level, "%s: %s", dataset, text)


@contextmanager
def quietly() -> Iterator[None]:
    """For reading data a second time: what there is to say about its files has been said once."""
    before = logging.root.manager.disable
    logging.disable(CAVEAT)
    try:
        yield
    finally:
        logging.disable(before)
