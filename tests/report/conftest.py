import itertools

import numpy as np
import pytest

from eegshift.storage import digest, write_arrays, write_json


@pytest.fixture
def stored(tmp_path):
    """Writes a run folder with the given score for each subject, inside the sweep folder `tmp_path/runs`.

    A score of None leaves the fold missing, and text makes it fail. A key may be (target, source).
    Of each four `trials`, the first two are of the first class.
    """
    numbers = itertools.count()

    def write(
        method,
        scores,
        *,
        changed=None,
        seed=0,
        protocol="loso",
        data=None,
        arrays=None,
        result=None,
        trials=range(40),
        history=(),
        **top,
    ):
        folder, changed = tmp_path / "runs" / f"{next(numbers):02}", changed or {}
        if not isinstance(scores, dict):
            scores = {f"S{i + 1}": score for i, score in enumerate(scores)}
        variant = " ".join(f"{key}={value}" for key, value in changed.items())
        names = {"method": method, "variant": variant, "protocol": protocol, "seed": seed}
        data = {
            "name": "toy",
            "identity": "a",
            "fingerprint": method,
            "note": "A reduced copy.",
            "citation": "",
            "classes": ["left", "right"],
            "ch_names": ["C3", "Cz", "C4"],
            "positions": {},
        } | (data or {})
        folds = []
        for key, score in scores.items():
            target, *sources = key if isinstance(key, tuple) else (key, "X", "Y")
            where = {"target": target, "sources": sources, "repeat": 0}
            folds.append({"id": digest(names, where, data, result), **where})
            if isinstance(score, str):
                folds[-1]["error"] = score
            elif score is not None:
                place = folder / "folds" / folds[-1]["id"]
                row = {"accuracy": score, "balanced_accuracy": score, "kappa": 2 * score - 1}
                row |= {"n_test": 40, "seconds": 2.0, **names, **where, **(result or {})}
                write_json(
                    place / "fold.json",
                    {"format": 1, "result": row, "classes": data["classes"], "history": list(history)},
                )
                trial = np.array(trials)
                scored = {
                    "trial": trial,
                    "label": trial % 4 // 2,
                    "probabilities": np.eye(2)[np.sign(trial % 4)],
                }
                write_arrays(place / "scored.safetensors", scored)
                write_arrays(place / "diagnostics.safetensors", arrays or {})
        manifest = {
            "format": 1,
            "changed": changed,
            "sees": "all its trials, unlabelled",
            "uses_target_labels": protocol == "calibrated",
            "experiment": None,
            "data": data,
            "source_data": None,
            "config": {"protocol": {"name": protocol}, "optimizer": {"lr": 0.001}},
            "folds": folds,
        }
        write_json(folder / "run.json", manifest | names | top)
        return folder

    return write


@pytest.fixture
def sweep(tmp_path):
    return tmp_path / "runs"


@pytest.fixture
def features():
    random = np.random.default_rng(0)
    return {
        "features/before": random.normal(size=(12, 3)),
        "features/after": random.normal(size=(12, 3)),
        "features/domain": np.array([0] * 4 + [1] * 3 + [-1] * 5),
        "features/label": np.array([0] * 3 + [1] * 4 + [-1] * 5),
        "features/predicted": np.array([0] * 8 + [1] * 4),
    }
