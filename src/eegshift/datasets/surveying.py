"""The first pass over a source: summarise every file, check the result, and let it correct a guess."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from eegshift.datasets import cache
from eegshift.datasets.review import STAGES
from eegshift.datasets.study.survey import RecordingSummary, Survey, summarise
from eegshift.errors import EegshiftError
from eegshift.identity import file_hash
from eegshift.recordings.channels import channel_key
from eegshift.recordings.layout.reading import layout_source
from eegshift.recordings.recording import NoEegError
from eegshift.recordings.source import DataSource, Part
from eegshift.recordings.spec import DataSpec
from eegshift.storage import digest

_NOT_READ_BY_READERS = (
    "subjects",
    "sessions",
    "channels",
    "window",
    "note",
    "path",
    "root",
    "url",
    "download",
    "quality",
)


class Surveyor:
    """Surveys one dataset.

    Args:
        spec: As the user gave it.
        wanted: Channels to read even if they do not seem to be EEG; by default `spec.channels`.
        use_cache: Whether summaries are kept on disk. Otherwise they last as long as this object.
    """

    def __init__(
        self, spec: DataSpec, wanted: Sequence[str] | None = None, *, use_cache: bool = True
    ) -> None:
        self._spec = spec
        self._wanted = list(wanted or spec.channels or ())
        self._use_cache = use_cache
        self._stamps: dict[object, str] = {}
        self._summaries: dict[str, list[dict[str, Any]]] = {}

    def key(self, source: DataSource) -> list[str]:
        """Hashes of all that decides how the source is read."""
        spec = self._spec_of(source)
        return [self._key(spec, name, part) for name, own in source.subjects.items() for part in own.parts]

    def survey(self, source: DataSource, *, strict: bool = True) -> Survey:
        """The checked survey. Its source may be another, with what the checks left out.

        Unless it is `strict`, what cannot be read is listed in its `failures`.
        """
        survey = self._summarised(source, strict)
        if source.layout is not None and survey.subjects:
            for stage in STAGES:
                layout = stage(survey)
                if layout is not survey.source.layout:
                    survey = self._summarised(layout_source(layout, self._spec), strict)
        if strict and survey.failures:
            raise next(iter(survey.failures.values()))
        return survey

    def _spec_of(self, source: DataSource) -> DataSpec:
        if source.layout is None:
            return self._spec
        return source.layout.spec_for(self._spec)

    def _summarised(self, source: DataSource, strict: bool) -> Survey:
        spec = self._spec_of(source)
        failures = {}
        subjects: dict[str, list[RecordingSummary]] = {}
        for name, subject in source.subjects.items():
            for part in subject.parts:
                try:
                    summaries = self._of_part(spec, name, part)
                except EegshiftError as error:
                    if strict and not isinstance(error, NoEegError):
                        raise
                    failures[part.name or name] = error
                else:
                    subjects.setdefault(name, []).extend(summaries)
        return Survey(spec, source, subjects, failures, self._wanted)

    def _of_part(self, spec: DataSpec, subject: str, part: Part) -> list[RecordingSummary]:
        """One summary serves any choice of channels among those that seem to be EEG."""

        def summaries(also: Sequence[str]) -> list[RecordingSummary]:
            def compute() -> list[dict[str, Any]]:
                return [vars(summarise(run.eeg_only(also), spec)) for run in part.read()]

            found = self._cached(digest(self._key(spec, subject, part), also), compute)
            return [replace(RecordingSummary(**values), file=part.name) for values in found]

        try:
            plain = summaries([])
        except EegshiftError:
            if not self._wanted:
                raise
            return summaries(self._wanted)  # the only EEG may be what is wanted
        others = {channel_key(channel) for summary in plain for channel in summary.other_channels}
        if others.intersection(map(channel_key, self._wanted)):
            return summaries(self._wanted)
        return plain

    def _cached(self, key: str, compute: Callable[[], Any]) -> list[dict[str, Any]]:
        if key not in self._summaries:
            if self._use_cache:
                self._summaries[key] = cache.cached_value("surveys", key, compute)
            else:
                self._summaries[key] = compute()
        return self._summaries[key]

    def _key(self, spec: DataSpec, subject: str, part: Part) -> str:
        """Paths count, as messages use them."""
        settings = {key: value for key, value in vars(spec).items() if key not in _NOT_READ_BY_READERS}
        if part.hashed and self._use_cache:
            stamp = file_hash
        else:
            stamp = cache.file_stamp
        for path in part.files:
            if path not in self._stamps:
                self._stamps[path] = stamp(path)
        return digest(
            subject, settings, part.settings, [[str(path), self._stamps[path]] for path in part.files]
        )
