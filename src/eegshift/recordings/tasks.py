"""Imagined or executed: real movements are far easier to decode, so the two are never pooled unasked."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from eegshift.errors import unknown_name

TASKS = ("imagined", "executed", "both")
"""The values of `data.task`, outside BIDS."""

IMAGINED = {"mi", "kmi", "imagery", "imagined", "imagine", "imagination", "imaginary", "imag", "covert"}
_EXECUTED = {"mm", "me", "executed", "execution", "execute", "exec", "real", "actual", "overt", "physical"}
_EXECUTED |= {"moved", "move", "moving", "movement", "movements"}
_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\dA-Z_]*")
_INITIALS = re.compile(r"(?<![a-z])m[me](?![a-z])", re.IGNORECASE)

# PhysioNet's files are merely numbered, and T1 and T2 mean other movements from run to run.
_PHYSIONET_FILE = re.compile(r"(S\d{3})R(0[1-9]|1[0-4])\.edf$")
_PHYSIONET_RUNS = {
    "rest": (1, 2),
    "executed left and right hands": (3, 7, 11),
    "imagined left and right hands": (4, 8, 12),
    "executed hands and feet": (5, 9, 13),
    "imagined hands and feet": (6, 10, 14),
}

Key = TypeVar("Key")


def spaced(name: str) -> str:
    """With a space between the words of a name in camel case."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)


def _task_in(name: str) -> str | None:
    """What the innermost part of a path says. An `imagined_movement` is imagined."""
    for part in reversed(name.split("/")):
        words = set(map(str.lower, _WORD.findall(part)))
        if words & (IMAGINED | _EXECUTED):
            return "imagined" if words & IMAGINED else "executed"
    return None


def without_task(name: str) -> str:
    """Equal for the names of one person's two tasks."""
    words = IMAGINED | _EXECUTED | {"motor"}
    bare = _WORD.sub(lambda word: "" if word[0].lower() in words else word[0], name)
    return re.sub(r"(?<![^/])[-_ ]+|[-_ ]+(?![^-_ ./])", "", bare).replace("//", "/").strip("/")


def tasks_named(names: Mapping[Key, str]) -> dict[Key, str]:
    """The task of each file, session or marker; empty unless the names show both.

    MM and ME may be initials. They count if every name has a task, or if two differ in nothing else.
    """
    tasks = {key: _task_in(name) for key, name in names.items()}
    longer = [key for key, name in names.items() if not _INITIALS.fullmatch(re.split(r"[/.]", name)[0])]
    executed = {without_task(names[key]) for key in longer if tasks[key] == "executed"}
    others = {without_task(names[key]) for key in names if tasks[key] != "executed"}
    plain = {_task_in(_INITIALS.sub("", name)) for name in names.values()}
    both = {"imagined", "executed"}
    if plain >= both or set(tasks.values()) == both or executed & others:
        return {key: task or "imagined" for key, task in tasks.items()}
    return {}


def unwanted(names: Mapping[Key, str], task: str | None) -> dict[Key, str]:
    """Why each of the files, sessions or markers that are of the other task is left out."""
    tasks = tasks_named(names)
    if tasks and task not in (None, *TASKS):
        raise unknown_name("data.task", task, TASKS)
    return {
        key: f"the name shows {own} movements, which are kept apart from the same person's other task "
        f"(data.task={own} or data.task=both reads them)"
        for key, own in tasks.items()
        if (task or "imagined") not in (own, "both")
    }


def unwanted_physionet_runs(
    names: Mapping[Key, str], task: str | None, classes: Iterable[str | None]
) -> dict[Key, str]:
    """As `unwanted`, where a person has PhysioNet's runs of several kinds. The classes choose the limbs."""
    kind_of = {run: kind for kind, runs in _PHYSIONET_RUNS.items() for run in runs}
    files = {key: found for key, name in names.items() if (found := _PHYSIONET_FILE.search(name))}
    kinds = {key: kind_of[int(found[2])] for key, found in files.items()}
    people = {found[1] for found in files.values()}
    if len({(files[key][1], kind) for key, kind in kinds.items()}) == len(people):
        return {}
    if task not in (None, *TASKS):
        raise unknown_name("data.task", task, TASKS)
    has_feet = any(re.search("feet|foot", str(name), re.IGNORECASE) for name in classes)
    limbs = "hands and feet" if has_feet else "left and right hands"
    tasks = ("imagined", "executed") if task == "both" else (task or "imagined",)
    wanted = [f"{own} {limbs}" for own in tasks]
    return {
        key: f"PhysioNet's numbering shows another task than {wanted[0]} "
        "(data.task, and a class of feet in data.events, choose the runs)"
        for key, kind in kinds.items()
        if kind not in wanted
    }
