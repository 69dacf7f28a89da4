"""Finding a public set's files on disk, and fetching those that are missing."""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import urlparse

from eegshift.errors import EegshiftError
from eegshift.recordings.spec import DataSpec
from eegshift.storage import atomic

logger = logging.getLogger(__name__)

COMPETITION_URL = "https://www.bbci.de/competition"
FETCH_AGAIN = "Delete it and run again to download it afresh."

_PAUSES = (0.5, 2.0)  # seconds before each further attempt
_TIMEOUTS = (10, 60)  # to connect, and between bytes
_MAX_BYTES = 4 * 2**30
_MOST_LISTED = 20

_missing: ContextVar[dict[Path, str] | None] = ContextVar("missing", default=None)


class NotFetchedError(EegshiftError):
    def __init__(self, problem: str, url: str, path: Path) -> None:
        super().__init__(f"{problem}\n{fetching_by_hand({path: url})}")
        self.problem = problem


@contextmanager
def listing_missing() -> Iterator[dict[Path, str]]:
    """Within it nothing is fetched. It yields the place and address of each file that would have been."""
    missing: dict[Path, str] = {}
    token = _missing.set(missing)
    try:
        yield missing
    finally:
        _missing.reset(token)


def fetching_by_hand(missing: Mapping[Path, str]) -> str:
    lines = [f"Fetch {url} by hand and save it as {path}" for path, url in missing.items()]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [
            f"and likewise {len(lines) - _MOST_LISTED} more; data.subjects asks for fewer."
        ]
    return "\n".join(lines)


class _BadDownloadError(Exception):
    """A response that cannot be the file."""


def data_root(spec: DataSpec, sign: str | None = None) -> Path:
    """`data.root`, else the folder that MNE would choose, found without the second it takes to import it."""
    if spec.root:
        return Path(spec.root).expanduser().absolute()
    home = Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home())
    try:
        config = json.loads((home / ".mne" / "mne-python.json").read_text("utf-8"))
    except (OSError, ValueError):
        config = {}
    for key in (f"MNE_DATASETS_{sign}_PATH", "MNE_DATA"):
        if chosen := os.environ.get(key) or config.get(key):
            return Path(chosen).expanduser().absolute()
    return home / "mne_data"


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
    """A competition file, or its member `unpacked`, wherever it was placed; else downloaded to `folder`."""
    root = data_root(spec)
    name = remote.rpartition("/")[2]
    names = [name]
    if unpacked is not None:
        names.insert(0, unpacked)
    placed = find_placed(root, folder, names)
    url = f"{(spec.url or COMPETITION_URL).rstrip('/')}/{remote}"
    return placed or _fetch_if_allowed(spec, url, root / folder / name, sha256)


def obtain_as_moabb(spec: DataSpec, sign: str, base: str, remote: str, sha256: str | None = None) -> Path:
    """A file where MNE and MOABB keep it, under its address's path; downloaded if it is not there."""
    path = data_root(spec, sign) / f"MNE-{sign.lower()}-data" / urlparse(base).path.strip("/") / remote
    return _fetch_if_allowed(spec, f"{(spec.url or base).rstrip('/')}/{remote}", path, sha256)


def _fetch_if_allowed(spec: DataSpec, url: str, path: Path, sha256: str | None) -> Path:
    if path.is_file():
        return path
    if (missing := _missing.get()) is not None:
        missing[path] = url
        return path
    if spec.download is False:
        raise NotFetchedError("Files of this set are not on disk, and data.download=false.", url, path)
    return fetch(url, path, sha256)


def fetch(url: str, path: Path, sha256: str | None = None) -> Path:
    """Download `url` to `path` unless it is there. The file appears only when complete and checked."""
    if path.is_file():
        return path
    import requests

    for pause in (*_PAUSES, None):
        try:
            with _download_lock(path):
                if not path.is_file():  # else another job fetched it while this one waited
                    logger.info("Downloading %s", url)
                    with atomic(path) as draft:
                        _transfer(url, draft, path.name, sha256)
            return path
        except requests.HTTPError as error:
            if error.response is not None:
                status = error.response.status_code
            else:
                status = 0
            cause = f"the server answered {status}"
            is_temporary = status >= 500 or status in (408, 429)
        except requests.exceptions.SSLError:
            cause = "the server's certificate was not accepted"
            is_temporary = False
        except requests.RequestException as error:
            is_temporary = not isinstance(error, ValueError)
            if is_temporary:
                cause = "the connection failed or broke off"
            else:
                cause = "the address is not valid"
        except _BadDownloadError as error:
            cause = str(error)
            is_temporary = True
        except OSError as error:
            cause = f"cannot write there ({error.strerror}); data.root sets another folder"
            is_temporary = False
        if pause is None or not is_temporary:
            break
        time.sleep(pause)
    raise NotFetchedError(f"Could not download {url}: {cause}.", url, path)


@contextmanager
def _download_lock(path: Path) -> Iterator[None]:
    """Let one job at a time fetch `path`. The lock is beside it, where every machine that shares it looks."""
    from filelock import FileLock

    lock = path.with_name(f".{path.name}.lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(lock):
            yield
    finally:
        with suppress(OSError):  # Windows refuses while another job waits for it
            lock.unlink()


def _is_page(start: bytes) -> bool:
    """Whether a response is markup or JSON, in any encoding. No file of these sets is."""
    text = start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").replace(b"\0", b"")
    return bool(re.match(rb'<[!?a-zA-Z]|\{\s*"', text))


def _transfer(url: str, draft: Path, name: str, sha256: str | None) -> None:
    import requests
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    console = Console(stderr=True)
    hasher = hashlib.sha256()
    start = b""
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with (
        draft.open("wb") as file,
        requests.get(url, stream=True, timeout=_TIMEOUTS) as response,
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress,
    ):
        response.raise_for_status()
        length = response.headers.get("Content-Length", "")
        task = progress.add_task(name, total=int(length) if length.isdecimal() else None)
        for chunk in response.iter_content(2**16):
            start += chunk[: 4096 - len(start)]
            if _is_page(start):
                raise _BadDownloadError("the server sent a web page, such as a login form")
            if file.tell() > _MAX_BYTES:
                raise _BadDownloadError("it is far larger than the dataset")
            file.write(chunk)
            hasher.update(chunk)
            progress.advance(task, len(chunk))
        if not file.tell():
            raise _BadDownloadError("the server sent an empty file")
    if sha256 is not None and hasher.hexdigest() != sha256:
        raise _BadDownloadError(f"its SHA-256 is not the expected {sha256}")
