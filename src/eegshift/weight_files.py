"""Finding the file that `encoder.checkpoint` names, without importing PyTorch."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from eegshift.errors import EegshiftError

_WEIGHTS_FILES = ("model.safetensors", "pytorch_model.bin")
_WEIGHTS_SUFFIXES = (".safetensors", ".bin", ".pt", ".pth", ".ckpt")
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def weights_file(checkpoint: str) -> Path:
    """The file that a path, a folder or a name on the Hugging Face hub stands for."""
    path = Path(checkpoint).expanduser()
    for candidate in (path, *(path / name for name in _WEIGHTS_FILES)):
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise EegshiftError(
            f"The folder {path} has no {' or '.join(_WEIGHTS_FILES)}. Name the weights' file."
        )
    if path.suffix in _WEIGHTS_SUFFIXES or not _HUB_NAME.fullmatch(checkpoint):
        raise EegshiftError(
            f"encoder.checkpoint={checkpoint} is no file, no folder, and no hub's owner/name."
        )
    return _from_hub(checkpoint)


@cache
def _from_hub(name: str) -> Path:
    """Asked once, so that the weights which name a fold are those which it loads."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import RemoteEntryNotFoundError

    try:
        with suppress(RemoteEntryNotFoundError):
            return Path(hf_hub_download(name, _WEIGHTS_FILES[0]))
        return Path(hf_hub_download(name, _WEIGHTS_FILES[1]))
    except (OSError, ValueError) as error:
        raise EegshiftError(
            f"encoder.checkpoint={name} is no file or folder, and the Hugging Face hub did not give it: "
            f"{str(error).strip().splitlines()[0]}\nDownload its weights, and name their file or folder."
        ) from None
