"""Cross-subject motor-imagery EEG. The public API is listed in docs/api.md."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"
__all__ = ["CrossSubjectClassifier", "Decoder", "evaluate"]

# Imported on first use, so that `eegshift --help` answers at once. __init__.pyi has their types.
_MODULES = {"CrossSubjectClassifier": "estimator", "Decoder": "decoder", "evaluate": "evaluation"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
