"""From surveys to the channels, rate, window and classes that all the trials will share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eegshift.datasets.study.cutting import TrialPlan, channel_rows
from eegshift.datasets.study.survey import RecordingSummary, Survey, total
from eegshift.errors import EegshiftError, unknown_name
from eegshift.notices import listing
from eegshift.quality.interpolation import is_enough_left
from eegshift.recordings.channels import canonical_channel, channel_key, is_electrode, numbered_channels
from eegshift.recordings.layout.model import IGNORE
from eegshift.recordings.markers import Labeller, is_bad, marker_key
from eegshift.recordings.recording import Window
from eegshift.trials import Geometry

_DEFAULT_SECONDS = 4.0


def make_plan(surveys: Sequence[Survey], preferred_window: Window | None, like: Geometry | None) -> TrialPlan:
    for survey in surveys:
        _mention_what_is_unused(survey)
    if like is None:
        channels, optional = _channels(surveys)
        return TrialPlan(
            channels,
            _window(surveys, preferred_window),
            sfreq_before=_rate(surveys),
            optional=tuple(name for name in channels if name in optional),
        )
    for survey in surveys:
        _require_channels(survey, like.ch_names)
        _require_window(survey, like.window, "The decoder's window", 1 / like.sfreq)
    return TrialPlan(like.ch_names, like.window, sfreq_after=like.sfreq)


def shared_classes(surveys: Sequence[Survey], keep_classes: bool = False) -> tuple[str, ...]:
    """The first survey's classes: those that any other has too, unless all are kept."""
    study, *others = surveys
    for survey in others or [study]:
        if len(set(study.classes) & set(survey.classes)) < 2:
            found = "; ".join(f"{own.source.name} has {listing(own.classes)}" for own in surveys)
            raise EegshiftError(
                f"The datasets share fewer than two classes: {found}.\nGive matching classes the same names, "
                "for example 'data.events={1:left_hand,2:right_hand}', or likewise the events of source_data."
            )
    shared = set(study.classes)
    if others and not keep_classes:
        shared &= {name for survey in others for name in survey.classes}
    for survey in surveys:
        notices = survey.source.notices
        if extra := [name for name in survey.classes if name not in shared]:
            notices.warning(f"Left out classes that the other dataset lacks: {listing(extra)}.")
        if lacking := sorted(shared - set(survey.classes)):
            notices.caveat(f"The sources from {survey.source.name} have no {listing(lacking)} trials.")
    return tuple(sorted(shared))


def _mention_what_is_unused(survey: Survey) -> None:
    notices = survey.source.notices
    for summaries in survey.subjects.values():
        for summary in summaries:
            for warning in summary.warnings:
                notices.warning(warning, summary.name)
            if not summary.classes:
                notices.warning("Found no cues in {where}.", summary.name)
    if survey.spec.kind == "files" and survey.spec.layout is None:
        _mention_what_the_guess_ignores(survey)
    _mention_what_the_layout_lacks(survey)
    if survey.spec.tmin and survey.recordings and not any(summary.epoched for summary in survey.recordings):
        notices.warning(
            "data.tmin is not used, since the recordings are continuous. data.window moves the trials."
        )
    used = {key for summaries in survey.subjects.values() for summary in summaries for key in summary.renamed}
    for key in survey.spec.rename or ():
        if key not in used:
            where = survey.source.layout and survey.source.layout.where("rename", key)
            notices.warning(f"{where or 'data.rename'} lists {{where}}, which no file has.", key)
    _require_own_settings_used(survey)


def _mention_what_the_guess_ignores(survey: Survey) -> None:
    layout = survey.source.layout
    notices = survey.source.notices
    for summary in survey.recordings:
        for name in summary.other_channels:
            if layout and name in layout.channels:
                continue  # a check has left it out, and said why
            notices.info(
                "Left out channels that are not EEG: {where}. data.channels can bring them in.", name
            )
        if summary.epoched:
            continue
        for marker in summary.ignored_markers:
            if not is_bad(marker):
                notices.info("Ignored the markers {where}; data.events can make them classes.", marker)


def _mention_what_the_layout_lacks(survey: Survey) -> None:
    layout = survey.source.layout
    notices = survey.source.notices
    if layout is None or layout.origin is None:
        return
    channels = set(map(channel_key, layout.channels))
    for summary in survey.recordings:
        if summary.file:
            own = layout.files[summary.file].settings
        else:
            own = {}
        listed = set(map(marker_key, [*(layout.settings.get("events") or ()), *(own.get("events") or ())]))
        for name in summary.other_channels:
            if channel_key(name) not in channels:
                notices.info("Left out channels that the layout does not list: {where}.", name)
        for marker in summary.ignored_markers:
            if marker_key(marker) not in listed and not is_bad(marker):
                notices.info("Ignored markers that the layout does not list: {where}.", marker)


def _require_own_settings_used(survey: Survey) -> None:
    """A name or marker that a layout gives to one file must be in that file."""
    layout = survey.source.layout
    if layout is None:
        return
    for file, entry in layout.recordings.items():
        if not entry.settings or entry.subjects:
            continue
        summaries = [summary for summary in survey.summaries if summary.file == file]
        if not summaries:
            continue
        renamed = {key for summary in summaries for key in summary.renamed}
        events = {m: name for m, name in (entry.settings.get("events") or {}).items() if name != IGNORE}
        absent = {
            "rename": [key for key in entry.settings.get("rename") or () if key not in renamed],
            "events": Labeller(events).unmatched(total(summary.markers for summary in summaries)),
        }
        for setting, keys in absent.items():
            if keys:
                where = layout.where("files", file, setting, keys[0])
                raise EegshiftError(f"{where}: {setting} lists {keys[0]}, which {file} does not have.")


def _require_channels(survey: Survey, wanted: Sequence[str], optional: Sequence[str] = ()) -> None:
    for recording in survey.recordings:
        summary = replace(recording, ch_names=[*recording.ch_names, *optional])
        _require_listed_channels(survey, summary, wanted)
        channel_rows(summary.name, summary.ch_names, wanted)
        if tuple(summary.ch_names) == numbered_channels(len(wanted)) != tuple(wanted):
            text = f"No channel names in {{where}}; taken to be {listing(wanted)}, in that order."
            survey.source.notices.warning(text, summary.name)


def _require_listed_channels(survey: Survey, summary: RecordingSummary, wanted: Sequence[str]) -> None:
    """Point to the layout's line: that of the channel if no recording has it, else that of the file."""
    layout = survey.source.layout
    own = set(map(channel_key, summary.ch_names))
    if layout is None or tuple(wanted) != layout.eeg:
        return
    for name in layout.eeg:
        if channel_key(name) in own:
            continue
        if not any(channel_key(name) in map(channel_key, other.ch_names) for other in survey.recordings):
            known = [*summary.ch_names, *summary.other_channels]
            raise EegshiftError(f"{layout.where('channels', name)}: {unknown_name('channel', name, known)}")
        where = layout.where("files", summary.file) or layout.where("channels", name)
        raise EegshiftError(
            f"{where}: {summary.file} lacks the channel {name}. Give the file a rename or the role skip, "
            "or give the channel the kind other."
        )


def interpolated_channels(survey: Survey) -> list[str]:
    """The channels that most recordings have and a few lack, if these have enough to interpolate from."""
    montages = [summary.ch_names for summary in survey.recordings]
    counts = Counter(name for names in montages for name in names)
    usual = [name for name, count in counts.items() if count >= len(montages) / 2]
    if survey.spec.channels is not None:
        usual = [name for name in map(canonical_channel, survey.spec.channels) if name in usual]
    lacking = [name for name in usual if counts[name] < len(montages)]
    if not lacking or not survey.spec.quality:
        return []
    most_lacking = max(len(set(usual) - set(names)) for names in montages)
    if is_enough_left(len(usual), most_lacking) and all(map(is_electrode, lacking)):
        return lacking
    return []


def usable_channels(montages: Sequence[Sequence[str]], optional: Sequence[str]) -> list[str]:
    """The channels of every montage, and the `optional` ones where the fullest montage has them."""
    if optional:
        montages = sorted(montages, key=len, reverse=True)
    return shared_channels([list(dict.fromkeys([*names, *optional])) for names in montages])


def _channels(surveys: Sequence[Survey]) -> tuple[tuple[str, ...], list[str]]:
    """The channels to keep, and those that some recording lacks, which are interpolated."""
    optional = [interpolated_channels(survey) for survey in surveys]
    offers = [_own_channels(survey, own) for survey, own in zip(surveys, optional, strict=True)]
    study = surveys[0]
    others = list(zip(surveys, offers, strict=True))[1:]

    # The sparsest set that cannot be filled in narrows the channels, which may then suit the rest.
    kept = offers[0]
    while sparse := [offer for survey, offer in others if not _can_supply(study, survey, offer, kept)]:
        kept = min((shared_channels([kept, offer]) for offer in sparse), key=len)
    if not kept:
        found = "; ".join(f"{s.source.name} has {listing(o)}" for s, o in zip(surveys, offers, strict=True))
        raise EegshiftError(f"The datasets share no channel: {found}. Channels are matched by name.")

    if len(kept) < len(offers[0]):
        study.source.notices.caveat(
            f"Only {len(kept)} of the {len(offers[0])} channels of {study.source.name} are used, "
            f"as source_data lacks the others: {listing(kept)}."
        )
    for survey, offer in others:
        if lacking := _lacking(kept, offer):
            optional.append(lacking)
            survey.source.notices.caveat(
                f"The channels that {survey.source.name} lacks are interpolated: {listing(lacking)}."
            )
    return tuple(kept), [name for own in optional for name in own]


def _lacking(wanted: Sequence[str], offer: Sequence[str]) -> list[str]:
    keys = set(map(channel_key, offer))
    return [name for name in wanted if channel_key(name) not in keys]


def _can_supply(study: Survey, survey: Survey, offer: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether a set of sources has the `wanted` channels, or enough of them to interpolate the rest."""
    lacking = _lacking(wanted, offer)
    if not lacking:
        return True
    may_interpolate = study.spec.quality and survey.spec.channels is None and all(map(is_electrode, lacking))
    return may_interpolate and bool(is_enough_left(len(wanted), len(lacking)))


def _own_channels(survey: Survey, optional: Sequence[str]) -> list[str]:
    if survey.spec.channels is not None:
        if len({channel_key(name) for name in survey.spec.channels}) < len(survey.spec.channels):
            raise EegshiftError(f"data.channels lists a channel twice: {listing(survey.spec.channels, 32)}.")
        _require_channels(survey, survey.spec.channels, optional)
        return [canonical_channel(name) for name in survey.spec.channels]

    recordings = survey.recordings
    notices = survey.source.notices
    montages = {tuple(summary.ch_names): summary.name for summary in recordings}
    shared = usable_channels(list(montages), optional)
    if not shared:
        found = listing((f"{name} has {listing(names, 4)}" for names, name in montages.items()), 4)
        raise EegshiftError(f"{survey.source.name}: no channel is in every recording: {found}.")
    keys = set(map(channel_key, shared))
    lost = {channel_key(name): name for names in montages for name in names if channel_key(name) not in keys}
    for summary in recordings:
        if lost.keys() - set(map(channel_key, summary.ch_names)):
            text = f"Left out channels that some recordings lack: {listing(lost.values())}. See {{where}}."
            notices.warning(text, summary.name)

    flat = shared_channels([summary.flat_channels for summary in recordings])
    if len(flat) == len(shared):
        raise EegshiftError(f"{survey.source.name}: every channel is flat or NaN throughout.")
    for name in flat:
        notices.warning("Left out channels that are flat in every recording: {where}.", name)
    return [name for name in shared if name not in flat]


def shared_channels(montages: Sequence[Sequence[str]]) -> list[str]:
    keys = set.intersection(*(set(map(channel_key, names)) for names in montages))
    return [name for name in montages[0] if channel_key(name) in keys]


def _rate(surveys: Sequence[Survey]) -> float:
    """The commonest rate within a dataset, and the lower one between datasets."""
    counts = [Counter(summary.sfreq for summary in survey.recordings) for survey in surveys]
    rate = min(max(sorted(count), key=count.__getitem__) for count in counts)
    for survey in surveys:
        for subject, summaries in survey.subjects.items():
            for own in {summary.sfreq for summary in summaries if summary.classes} - {rate}:
                survey.source.notices.info(f"Resampled {{where}} from {own:g} to {rate:g} Hz.", subject)
    return rate


def _require_window(survey: Survey, window: Window, what: str, rounding: float = 0.0) -> None:
    """`rounding` is how far the window's end may have moved when it was rounded to samples."""
    for summary in survey.whole_recordings:
        (start, end) = summary.span
        slack = max(0.51 / summary.sfreq, rounding)
        if window[0] < start - slack or window[1] > end + slack:
            if summary.epoched:
                holds = f"its trials run from {start:g} to {end:g} s"
            else:
                holds = f"the next cue or the recording's end comes after about {end:.3g} s"
            raise EegshiftError(
                f"{what} [{window[0]:g}, {window[1]:g}] reaches outside the trials of {summary.name}: "
                f"{holds}. Times are in seconds from the cue."
            )


def _window(surveys: Sequence[Survey], preferred: Window | None) -> Window:
    asked = {(s.spec.window[0], s.spec.window[1]) for s in surveys if s.spec.window is not None}
    if len(asked) > 1:
        raise EegshiftError("The windows of data and source_data differ. Set one; it applies to all.")
    if asked:
        window = asked.pop()
        for survey in surveys:
            _require_window(survey, window, "data.window")
        return window

    spans = [summary.span for survey in surveys for summary in survey.whole_recordings]
    ends = [survey.source.imagery_ends for survey in surveys if survey.source.imagery_ends is not None]
    first, last = max(span[0] for span in spans), min([span[1] for span in spans] + ends)
    if first >= last:
        raise EegshiftError("The trials share no stretch of time from the cue. Check each file's tmin.")

    start = max(first, 0.0) if last > 0 else first
    own = [survey.source.window or (start, start + _DEFAULT_SECONDS) for survey in surveys]
    default = max(window[0] for window in own), min(window[1] for window in own)
    clipped = ((max(w[0], first), min(w[1], last)) for w in (preferred or default, default, (first, last)))
    window = next(window for window in clipped if window[0] < window[1])
    if preferred is not None and window != tuple(preferred):
        surveys[0].source.notices.info(
            f"The method prefers the window [{preferred[0]:g}, {preferred[1]:g}] s; "
            f"using [{window[0]:g}, {window[1]:g}], which the trials allow."
        )
    return window
