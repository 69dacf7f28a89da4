"""What a FIF file holds and which file continues it, from its tags alone."""

import gzip
import struct
from pathlib import Path
from typing import Any

_FILE_ID, _BLOCK_START, _BLOCK_END, _ROLE, _FILE_NAME = 100, 104, 105, 115, 118
_NEXT_FILE = 2
_SIGNAL_BLOCKS = {102, 112, 119, 373}  # raw, continuous and shielded data, and epochs


def scan_fif(path: Path) -> tuple[bool, Path | None]:
    """Whether the file may be a recording, as a damaged one may be, and its next part if it is split."""
    blocks = set()
    role = None
    following = None
    depth = 0
    open_file: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with open_file(path, "rb") as file:
        while len(head := file.read(16)) == 16:
            kind, _, size, _ = struct.unpack(">iiii", head)
            if size < 0 or (file.tell() == 16 and kind != _FILE_ID):
                return True, None
            if kind == _BLOCK_START:
                blocks.add(int.from_bytes(file.read(size)))
                depth += 1
            elif kind == _ROLE:
                role = int.from_bytes(file.read(size))
            elif kind == _FILE_NAME and role == _NEXT_FILE:
                following = path.with_name(Path(file.read(size).decode("latin1")).name)
            else:
                if kind == _BLOCK_END:
                    depth -= 1
                file.seek(size, 1)
    return bool(blocks & _SIGNAL_BLOCKS) or depth != 0 or not blocks, following


def later_parts(path: Path) -> list[Path]:
    """The files that continue a split FIF file, under MNE's naming or that of BIDS."""
    parts = [path]
    while (following := scan_fif(parts[-1])[1]) and following.is_file() and following not in parts:
        parts.append(following)
    return parts[1:]
