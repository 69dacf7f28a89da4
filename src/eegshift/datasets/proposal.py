"""The layout that a survey amounts to, with everything that was decided written out."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from eegshift.datasets.study.advice import alternatives, behaviour
from eegshift.datasets.study.planning import interpolated_channels, shared_channels, usable_channels
from eegshift.datasets.study.survey import RecordingSummary, Survey
from eegshift.notices import listing
from eegshift.recordings.channels import canonical_channel, channel_key
from eegshift.recordings.layout.file import layout_text
from eegshift.recordings.layout.model import IGNORE, SETTINGS, Entry, Layout, Place
from eegshift.recordings.layout.reading import MARKERS_FILE, PATH
from eegshift.recordings.markers import UNLABELLED, Labeller, is_bad, marker_key

_ALWAYS_WRITTEN = ("sfreq", "unit", "marker_column")
_MOST_IGNORED = 100  # markers; those that are not listed are ignored all the same


def proposal(survey: Survey) -> str:
    """The text of a layout that reads the same trials as the survey's source, without a guess."""
    assert survey.source.layout is not None
    layout = survey.source.layout
    remarks: dict[Place, str] = {}
    by_file = defaultdict(list)
    for summary in survey.summaries:
        by_file[summary.file].append(summary)

    layout = _with_files(layout, survey, by_file)
    layout = _with_settings(layout, survey, by_file, remarks)
    layout = _with_events(layout, survey, by_file, remarks)
    return layout_text(_with_channels(layout, survey, remarks), remarks)


def _with_files(layout: Layout, survey: Survey, by_file: Mapping[str, Sequence[RecordingSummary]]) -> Layout:
    files = dict(layout.files)
    doubts = dict(layout.doubts)
    for name, entry in layout.recordings.items():
        if name in survey.failures:
            files[name] = replace(entry, role="skip", reason="it cannot be read")
            warnings = [str(survey.failures[name]).replace(f"{layout.folder}/", "")]
        elif name not in by_file:
            files[name] = replace(entry, role="skip", reason="it is not among data.subjects")
            warnings = []
        else:
            files[name] = _as_read(entry, by_file[name], survey)
            texts = dict.fromkeys(text for summary in by_file[name] for text in summary.warnings)
            warnings = [text.replace("{where}", "this file") for text in texts]
            if survey.recordings and not any(summary.classes for summary in by_file[name]):
                warnings.append("it has no cues")
        doubts["files", name] = (*doubts.get(("files", name), ()), *warnings)

    in_use = {entry.markers_file for entry in files.values()}
    for name, entry in files.items():
        if entry.role == "markers" and name not in in_use:
            files[name] = Entry("skip", "no recording takes its markers from it")
    return replace(layout, files=files, doubts=doubts)


def _as_read(entry: Entry, summaries: Sequence[RecordingSummary], survey: Survey) -> Entry:
    """With the labels from outside the file only if they were used."""
    source = summaries[0].marker_source
    if source == PATH and not entry.marker:
        entry = replace(entry, marker=entry.marker_in_path)
    if source != MARKERS_FILE:
        entry = replace(entry, markers_file=None)
    subjects = {name: subject for name, subject in entry.subjects.items() if subject in survey.subjects}
    return replace(entry, subjects=subjects)


def _with_settings(
    layout: Layout,
    survey: Survey,
    by_file: Mapping[str, Sequence[RecordingSummary]],
    remarks: dict[Place, str],
) -> Layout:
    """Each setting's commonest value stands at the top, and any other on its file's line."""
    chosen = {name: _settings_of(layout, layout.files[name], own) for name, own in by_file.items()}
    shared = dict(layout.settings)
    own_settings = {name: dict(layout.files[name].settings) for name in chosen}
    for key in (key for key in SETTINGS if key not in ("events", "rename")):
        usual = Counter(settings[key] for settings in chosen.values()).most_common(1)[0][0]
        shared.pop(key, None)
        if usual is not None or key in _ALWAYS_WRITTEN:
            shared[key] = usual
        for name, settings in chosen.items():
            own_settings[name].pop(key, None)
            if settings[key] != usual:
                own_settings[name][key] = settings[key]

    guessed_names = {name: own[0].decided.get("rename") or {} for name, own in by_file.items()}
    first = next(iter(guessed_names.values()))
    if all(names == first for names in guessed_names.values()):
        shared["rename"] = {**first, **(shared.get("rename") or {})}
    else:
        for name, names in guessed_names.items():
            if names:
                own_settings[name]["rename"] = {**names, **(own_settings[name].get("rename") or {})}
    if not shared.get("rename"):
        shared.pop("rename", None)

    files = {
        name: replace(entry, settings=own_settings.get(name, entry.settings))
        for name, entry in layout.files.items()
    }
    sources = dict.fromkeys(summary.marker_source for summary in survey.summaries if any(summary.markers))
    remarks["sfreq",] = "Hz"
    remarks["marker_column",] = f"the markers come from {listing(filter(None, sources)) or 'nowhere'}"
    if shared["unit"] is None:
        remarks["unit",] = "the files state it; V, mV, uV or nV would overrule them"
    elif survey.spec.unit is None:
        layout = layout.doubting(("unit",), "a guess from the amplitude")
    return replace(layout, settings=shared, files=files)


def _settings_of(layout: Layout, entry: Entry, summaries: Sequence[RecordingSummary]) -> dict[str, Any]:
    """What the reader chose for one file, else what it was told. Recordings that disagree state nothing."""
    settings = {}
    for key in SETTINGS:
        found = [{**own.decided, "sfreq": own.sfreq, "unit": own.likely_unit}.get(key) for own in summaries]
        value = None
        if all(other == found[0] for other in found):
            value = found[0]
        if value is None and key != "unit":
            value = {**layout.settings, **entry.settings}.get(key)
        if isinstance(value, list):
            value = tuple(value)
        settings[key] = value
    return settings


def _with_events(
    layout: Layout,
    survey: Survey,
    by_file: Mapping[str, Sequence[RecordingSummary]],
    remarks: dict[Place, str],
) -> Layout:
    labeller = Labeller(survey.spec.events)
    facts = survey.marker_facts
    cues = {marker_key(m) for own in survey.summaries for m in own.markers if m not in own.ignored_markers}
    events: dict[str, str | None] = {}
    for number, (marker, own) in enumerate(facts.items()):
        name = None
        if marker_key(marker) in cues:
            name = labeller(marker, True)
        if marker in ("", UNLABELLED) or (name is None and number >= _MOST_IGNORED):
            continue
        if name == UNLABELLED:
            events[marker] = None
        else:
            events[marker] = name or IGNORE
        comments = [f"{own['count']} times"]
        if timing := behaviour(marker, facts):
            comments.append(timing)
        if is_bad(marker) and name is None:
            comments.append("trials that it touches are left out")
        remarks["events", marker] = "; ".join(comments)

    if len(survey.classes) < 2:
        layout = layout.doubting(("events",), "decoding needs two classes or more")
        for group in alternatives(facts):
            for marker in group:
                others = listing(other for other in group if other != marker)
                layout = layout.doubting(
                    ("events", marker), f"it takes turns with {others}; only you know its class"
                )

    # A number is a class among stored epochs, but only a marker in a continuous recording.
    files = dict(layout.files)
    for name, summaries in by_file.items():
        ignored = {
            m: IGNORE for own in summaries for m in own.ignored_markers if events.get(m) not in (None, IGNORE)
        }
        if ignored:
            own_events = {**ignored, **(files[name].settings.get("events") or {})}
            files[name] = replace(files[name], settings={**files[name].settings, "events": own_events})
    return replace(layout, settings={**layout.settings, "events": events}, files=files)


def _with_channels(layout: Layout, survey: Survey, remarks: dict[Place, str]) -> Layout:
    summaries = survey.recordings or survey.summaries
    flat = shared_channels([summary.flat_channels for summary in summaries])
    shared = usable_channels([summary.ch_names for summary in summaries], interpolated_channels(survey))
    used = survey.spec.channels or [name for name in shared if name not in flat] or summaries[0].ch_names
    channels = {canonical_channel(name): "eeg" for name in used}
    listed = set(map(channel_key, channels))
    for summary in survey.summaries:
        for name in (*summary.ch_names, *summary.other_channels):
            if channel_key(name) in listed or not name:
                continue
            listed.add(channel_key(name))
            channels[name] = next((kind for kind in ("eog", "emg", "ecg") if kind in name.lower()), "other")
            if name in flat:
                remarks["channels", name] = "flat in every recording"
            elif name in summary.ch_names and not survey.spec.channels:
                layout = layout.doubting(("channels", name), "some recordings lack it")
    return replace(layout, channels=channels)
