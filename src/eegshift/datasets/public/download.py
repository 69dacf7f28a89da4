"""Finding a public set's files on disk, and fetching those that are missing."""

import io
import logging
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from eegshift.errors import EegshiftError
from eegshift.recordings.readers.guard import quietly
from eegshift.recordings.spec import DataSpec

logger = logging.getLogger(__name__)

COMPETITION_URL = "https://www.bbci.de/competition"
COMPETITION_TERMS = f"those at {COMPETITION_URL}, which ask you to credit the group that recorded it"
FETCH_AGAIN = "Delete it and run again to download it afresh."

_RETRIES = 2
_TIMEOUTS = (10, 60)  # to connect, and between bytes
_MAX_BYTES = 4 * 2**30
_MOST_LISTED = 20

Missing = dict[Path, tuple[str, str | None]]
"""The address and the SHA-256, if known, of each file that is not on disk."""

_missing: ContextVar[Missing] = ContextVar("missing")


@contextmanager
def listing_missing() -> Iterator[Missing]:
    """Gathers the files that `obtain` and `obtain_as_moabb` are asked for and do not find."""
    missing: Missing = {}
    token = _missing.set(missing)
    try:
        yield missing
    finally:
        _missing.reset(token)


def fetching_by_hand(missing: Mapping[Path, tuple[str, object]]) -> str:
    lines = [
        f"Fetch {url} by hand and save it as {path}"
        for path, (url, _) in missing.items()
        if not path.exists()
    ]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [
            f"and likewise {len(lines) - _MOST_LISTED} more; data.subjects asks for fewer."
        ]
    return "\n".join(lines)


def announce_terms(name: str, terms: str, citation: str) -> None:
    logger.info("%s is a public set. Its terms: %s. Please cite: %s", name, terms, citation)


def data_root(spec: DataSpec, sign: str | None = None) -> Path:
    """`data.root`, else the folder that MNE would choose."""
    from mne import get_config

    chosen = spec.root or get_config(f"MNE_DATASETS_{sign}_PATH") or get_config("MNE_DATA") or "~/mne_data"
    return Path(chosen).expanduser().absolute()


def find_placed(root: Path, folder: str, names: Sequence[str]) -> Path | None:
    """A file of one of these names in the set's own folder, at any depth, or in `root` or just under it."""
    for name in names:
        for pattern in (f"{folder}/**/{name}", name, f"*/{name}"):
            if found := sorted(path for path in root.glob(pattern) if path.is_file()):
                return found[0]
    return None


def obtain(
    spec: DataSpec, folder: str, remote: str, *, unpacked: str | None = None, sha256: str | None = None
) -> Path:
    """A competition file, or its member `unpacked`, wherever it was placed; else its place in `folder`."""
    root = data_root(spec)
    name = remote.rpartition("/")[2]
    names = [name]
    if unpacked is not None:
        names.insert(0, unpacked)
    placed = find_placed(root, folder, names)
    url = f"{(spec.url or COMPETITION_URL).rstrip('/')}/{remote}"
    return placed or _noted_if_missing(url, root / folder / name, sha256)


def obtain_as_moabb(spec: DataSpec, sign: str, base: str, remote: str, sha256: str | None = None) -> Path:
    """A file where MNE and MOABB keep it, under its address's path."""
    path = data_root(spec, sign) / f"MNE-{sign.lower()}-data" / urlparse(base).path.strip("/") / remote
    return _noted_if_missing(f"{(spec.url or base).rstrip('/')}/{remote}", path, sha256)


def _noted_if_missing(url: str, path: Path, sha256: str | None) -> Path:
    if not path.is_file():
        _missing.get()[path] = (url, sha256)
    return path


def fetch(url: str, path: Path, sha256: str | None = None) -> Path:
    """Download `url` to `path` unless it is there. The file appears only when complete and checked."""
    import pooch
    from filelock import FileLock

    # One job at a time fetches a file. The lock is beside it, where every machine that shares it looks.
    lock = path.with_name(f".{path.name}.lock")
    store = pooch.Pooch(path.parent, "", {path.name: sha256}, {path.name: url}, _RETRIES)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock):
            if not path.is_file():
                logger.info("Downloading %s", url)
                with quietly():
                    store.fetch(path.name, downloader=_download)
    except (OSError, ValueError) as error:
        raise EegshiftError(f"Could not download {url}: {failure(error)}.") from None
    finally:
        with suppress(OSError):  # Windows refuses while another job waits for it
            lock.unlink()
    return path


def failure(error: Exception) -> str:
    """Why a download failed, in words."""
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.exceptions.SSLError):
        return (
            "the server's certificate was not accepted. If you trust the server, REQUESTS_CA_BUNDLE can "
            "name a file with its certificate"
        )
    if isinstance(error, requests.RequestException):
        return (
            "the address is not valid"
            if isinstance(error, ValueError)
            else "the connection failed or broke off"
        )
    if isinstance(error, OSError) and error.strerror:
        return f"cannot write there ({error.strerror}); data.root sets another folder"
    return re.sub(r"SHA256 hash .*?expected (\w+).*", r"its SHA-256 is not the expected \1", str(error))[:200]


def _download(url: str, draft: str, store: object) -> None:
    import pooch

    download = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=2**16, timeout=_TIMEOUTS)
    Path(draft).unlink()  # pooch made it private, but a data folder is often shared
    with _CheckedFile(io.FileIO(draft, "x")) as file:
        download(url, file, store)
        if not file.tell():
            raise ValueError("the server sent an empty file")


class _CheckedFile(io.BufferedWriter):
    """Most of the files have no known hash, but none is markup or JSON, and none is endless."""

    def write(self, chunk: Any) -> int:
        start = b"" if self.tell() else chunk[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
        if re.match(rb'<[!?a-zA-Z]|\{\s*"', start.replace(b"\0", b"")):
            raise ValueError("the server sent a web page, such as a login form")
        if self.tell() > _MAX_BYTES:
            raise ValueError("it is far larger than the dataset")
        return super().write(chunk)
