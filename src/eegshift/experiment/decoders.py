"""Decoders from the outside: fitted from train's keys, or opened from a file, a fold or a run."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from eegshift.datasets import DataSpec
from eegshift.decoder import Decoder
from eegshift.decoder.live import DecoderFor
from eegshift.decoder.person import Person, adapt, events_of, with_pretrained
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.experiment.cards import keep_to
from eegshift.experiment.config import compose, plain_errors
from eegshift.experiment.job import recipe_for
from eegshift.experiment.manifest import LAYOUT_FILE
from eegshift.experiment.overrides import key_of, quote_paths
from eegshift.experiment.resources import Resources, say_if_on_cpu
from eegshift.experiment.small_study import small_study_notices
from eegshift.experiment.source_sets import source_sets, source_specs
from eegshift.experiment.store import StoredRun, read_record
from eegshift.methods.base import Context
from eegshift.notices import listing
from eegshift.outputs import check_destination, mark
from eegshift.protocols import Fold, Protocol
from eegshift.recordings.source import choose_subjects
from eegshift.recordings.spec import READER_KEYS
from eegshift.tangent_ensemble.pretrained import CLASSES
from eegshift.trials import Task

log = logging.getLogger(__name__)

_OF_RUNS = ("protocol", "output_dir", "oracle", "logger")


def context_of(config: Mapping[str, Any], claim: bool = True) -> Context:
    """The seed and device of a fit. `claim` also holds this process to its threads."""
    seed = config["seed"]
    resources = Resources.of({**config, "workers": 1})
    if not isinstance(seed, int):
        raise EegshiftError(f"seed must be a whole number, not {seed!r}.")
    if claim:
        resources.claim()
    if resources.trains_network:
        keep_to(resources.device)
    return Context(seed % 2**31, resources.device)


def adapt_decoder(
    decoder: Decoder, person: Person, use_labels: bool, sources: DataSpec | None, running: Mapping[str, Any]
) -> None:
    """Adapt to the recording. `running` holds the seed, device and threads for training again on sources."""
    # Choosing a device imports PyTorch, which a classical decoder can do without.
    context = Context(running["seed"] % 2**31)
    if sources is not None:
        context = context_of(running)
    adapt(decoder, person, use_labels, sources, context)


def set_refinement(decoder: Decoder, steps: int) -> None:
    """Set `method.refine_steps`, in the recipe too, so that the saved decoder says how it was adapted."""
    require_count("--refine", steps, least=0)
    if not hasattr(decoder.method, "refine_steps"):
        raise EegshiftError(f"--refine is for networks, and method={decoder.recipe['name']} is not one.")
    decoder.method.refine_steps = steps
    decoder.recipe["method"] = {**decoder.recipe["method"], "refine_steps": steps}


def fit_decoder(overrides: Sequence[str], output: Path) -> Decoder:
    """Train on every subject of `data` and those of `source_data` who join them, and save the decoder."""
    settings = compose(overrides)
    config = settings.config
    if config["targets"] is not None:
        raise EegshiftError(
            "fit trains on every subject of data and holds nobody out, so it takes no targets. "
            "Choose the subjects with data and data.subjects."
        )
    of_runs = [override for override in overrides if key_of(override).split(".")[0] in _OF_RUNS]
    if unused := [
        own for own in of_runs if not own.startswith(("protocol=online", "protocol.pooled_weight="))
    ]:
        log.warning("fit scores nothing, so it ignores %s.", listing(unused))
    spec = DataSpec(**config["data"])
    inputs = [
        own.get(key) for own in (config["data"], *source_sets(config).values()) for key in ("path", "layout")
    ]
    check_destination(output, ".safetensors", inputs)
    context = context_of(config)
    decoder = Decoder(recipe_for(settings))
    if not decoder.method.needs_sources:
        raise EegshiftError(
            f"method={settings.method} is trained already. Use `eegshift adapt pretrained RECORDING -o FILE`."
        )
    protocol = Protocol(pooled_weight=config["protocol"].get("pooled_weight", "auto"))
    steps = decoder.preprocessing
    data, source_data = protocol.load(spec, source_specs(config), steps.conditioning, steps.window)
    (fold,) = protocol.joined([Fold("", tuple(data.subjects))], data, source_data, config["seed"])
    people = {**data.subjects, **(source_data.subjects if source_data else {})}
    task = Task(tuple(people[name] for name in fold.sources))
    for notice in (*settings.notices, *decoder.notices(task, context), *small_study_notices(settings, task)):
        log.warning(notice)
    say_if_on_cpu(config, context.device)
    n_trials = sum(map(len, task.sources))
    log.info(
        f"Fitting {settings.method} on {n_trials} trials of {listing(fold.sources, 12)}. {data.note}".strip()
    )
    decoder.fit(task, context)
    _remember_events(decoder, spec)
    decoder.save(output)
    mark(output)
    return decoder


def _remember_events(decoder: Decoder, spec: DataSpec) -> None:
    # A public set's mapping is of its loader's class names, not of any file's markers.
    if spec.kind == "files":
        decoder.provenance = replace(decoder.provenance, events=events_of(spec))


def open_decoder(place: Path, target: str | None = None, trusted: Collection[str] = ()) -> Decoder:
    """The decoder in a file, in a fold's folder, or in the fold of a run that scored `target`."""
    if (place / "run.json").is_file():
        place = _fold_of(StoredRun(place), target)
    elif target is not None:
        raise EegshiftError(f"--target chooses a fold of a run, but {place} is not a run's folder.")
    decoder = Decoder.load(place, trusted)
    manifest = place.absolute().parent.parent / "run.json"
    if place.is_dir() and manifest.is_file():
        run = read_record(manifest)
        # A folder keeps the folds of earlier settings, whose events may have been others.
        if any(fold["id"] == place.name for fold in run["folds"]):
            spec = DataSpec(**run["config"]["data"])
            kept = manifest.with_name(LAYOUT_FILE)
            if spec.layout is not None:  # the user's own file may have changed since
                spec = replace(spec, layout=kept if kept.is_file() else None)
            _remember_events(decoder, spec)
    return decoder


def names_pretrained(place: Path, target: str | None) -> bool:
    """Whether `place` is the name `pretrained`. A decoder of the user's own with that name comes first."""
    is_own = place.is_file() or (place / "run.json").exists() or (place / "decoder.safetensors").exists()
    is_named = str(place) == "pretrained" and not is_own
    if is_named and target is not None:
        raise EegshiftError("--target chooses a fold of a run, and the pretrained decoder has none.")
    return is_named


def open_with_person(
    place: Path, target: str | None, trusted: Collection[str], spec: DataSpec
) -> tuple[Decoder, Person]:
    """As `open_decoder`, or the pretrained decoder; and the recording as read for it."""
    if names_pretrained(place, target):
        return with_pretrained(spec)
    decoder = open_decoder(place, target, trusted)
    return decoder, Person.read(decoder, spec)


def open_for_channels(
    place: Path, target: str | None, trusted: Collection[str]
) -> tuple[DecoderFor, tuple[str, ...]]:
    """What gives the decoder once the channels are known, and its classes."""
    if names_pretrained(place, target):
        return Decoder.pretrained, CLASSES
    decoder = open_decoder(place, target, trusted)
    return lambda ch_names: decoder, decoder.geometry.classes


def _fold_of(run: StoredRun, target: str | None) -> Path:
    targets = list(dict.fromkeys(fold.result["target"] for fold in run.folds))
    if not targets:
        raise EegshiftError(f"{run.folder} has no finished fold. Repeat its command to resume it.")
    if target is None and len(targets) > 1:
        raise EegshiftError(
            f"{run.folder} has a decoder for each of {listing(targets)}. Choose with --target."
        )
    (chosen,) = choose_subjects(targets, None if target is None else [target])
    folders = [fold.folder for fold in run.folds if fold.result["target"] == chosen]
    if len(folders) > 1:
        raise EegshiftError(
            f"{run.folder} has {len(folders)} folds for {chosen}; run.json lists their sources and repeats. "
            f"Name one's folder instead, such as {folders[0]}."
        )
    return folders[0]


def data_settings(overrides: Sequence[str], keys: Sequence[str]) -> dict[str, Any]:
    """The values of `data.` keys, parsed so that they mean what they would to `train`."""
    with plain_errors(overrides):
        parsed = OverridesParser.create().parse_overrides(quote_paths(overrides))
    parsed = [override for override in parsed if override.input_line != "data=files"]
    allowed = [f"data.{key}" for key in keys]
    for override in parsed:
        if override.key_or_group not in allowed:
            raise unknown_name("key", override.key_or_group, allowed)
        if override.is_sweep_override():
            raise EegshiftError(f"{override.key_or_group} takes one value. Put a list in square brackets.")
    return {override.key_or_group.removeprefix("data."): override.value() for override in parsed}


def recording_spec(path: str, overrides: Sequence[str]) -> DataSpec:
    """The recording at `path`, read as `data.` keys say. Its channels and window are the decoder's to say."""
    values = data_settings(overrides, READER_KEYS)
    if not Path(path).expanduser().exists():
        raise EegshiftError(f"{path} does not exist. Name the person's recording, or a folder of their runs.")
    return DataSpec("files", path=path, **values)


def sources_spec(words: Sequence[str]) -> DataSpec:
    """`--sources`: a folder of subjects or `data=NAME`, and then any `data.` keys."""
    first, *rest = words
    if key_of(first).split(".")[0] != "data" or "=" not in first:
        words = ["data=files", f"data.path={Path(first).expanduser().absolute()}", *rest]
    if other := [word for word in words if key_of(word).split(".")[0] != "data"]:
        raise EegshiftError(f"--sources takes a folder and data keys, not {other[0]}. Put that before it.")
    if not {"data", "data.layout"} & set(map(key_of, words)):
        raise EegshiftError("--sources must begin with a folder of subjects, or with data=NAME.")
    return DataSpec(**compose(words).config["data"])
