"""The second pass over the subjects: their trials, cut to the plan."""

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from eegshift.datasets.cache import cached_signal
from eegshift.datasets.study.cutting import Conditioning, RecordingTrials, Remember, TrialPlan, cut
from eegshift.datasets.study.joining import SubjectTrials, join
from eegshift.datasets.study.survey import Survey
from eegshift.errors import EegshiftError
from eegshift.notices import Notices, listing
from eegshift.recordings.recording import Recording
from eegshift.trials import LabelledTrials

_MOST_THREADS = 3  # each holds a recording, and more would wait for the one thread that reads the files


class _Cut(NamedTuple):
    subject: str
    trials: RecordingTrials | None
    notices: Notices


def _in_order(jobs: Iterator[Callable[[], _Cut]], n_threads: int) -> Iterator[_Cut]:
    """The jobs' results. The next job is fetched here while at most `n_threads` run."""
    # The first runs here in any case, as it imports SciPy's parts, which two threads must not do at once.
    yield from (job() for job in islice(jobs, 1 if n_threads > 1 else None))
    with ThreadPoolExecutor(n_threads) as pool:
        running: deque[Future[_Cut]] = deque()
        for job in jobs:
            running.append(pool.submit(job))
            if len(running) > n_threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _cuts(
    survey: Survey,
    subjects: Iterable[str],
    plan: TrialPlan,
    conditioning: Conditioning | None,
    workers: int,
    keep_filtered: bool = False,
) -> Iterator[_Cut]:
    key = None
    if keep_filtered and conditioning is not None:
        key = [survey.identity, conditioning.key, asdict(plan) | {"window": None}]

    def cut_one(subject: str, position: int, recording: Recording) -> _Cut:
        notices = Notices()
        remember: Remember = operator.call
        if key is not None:
            remember = partial(cached_signal, [key, subject, position])
        trials = cut(
            recording, survey.spec, plan, conditioning, subject=subject, notices=notices, remember=remember
        )
        return _Cut(subject, trials, notices)

    # The readers change the process's warning filters, so only the cutting goes to other threads.
    jobs = (
        partial(cut_one, subject, position, recording.eeg_only(plan.ch_names))
        for subject in subjects
        for position, recording in enumerate(survey.source.subjects[subject].read())
    )
    return _in_order(jobs, min(workers, _MOST_THREADS))


def _joined(
    survey: Survey, subject: str, cuts: Iterable[_Cut], plan: TrialPlan, only: Sequence[str] | None
) -> SubjectTrials:
    notices, parts = survey.source.notices, []
    for _, part, own_notices in cuts:
        notices.extend(own_notices)
        if part is not None:
            parts.append(part)
    return join(subject, parts, plan, notices, only, None if only is None else survey.spec.sessions)


def read_subject(
    survey: Survey, subject: str, plan: TrialPlan, conditioning: Conditioning | None
) -> SubjectTrials:
    """One subject's trials, labelled or not."""
    return _joined(survey, subject, _cuts(survey, [subject], plan, conditioning, 1), plan, None)


def labelled_subjects(
    survey: Survey,
    plan: TrialPlan,
    classes: Sequence[str],
    conditioning: Conditioning | None,
    hashes: dict[str, dict[int, str]],
    workers: int = 1,
    keep_filtered: bool = False,
) -> Iterator[LabelledTrials]:
    """Each subject's labelled trials. `hashes` is filled with each trial's, by subject and `index`.

    With `keep_filtered` the cache holds each filtered recording, from which any other window can be cut.
    """
    dataset, notices, n_subjects = survey.source.name, survey.source.notices, 0
    cuts = _cuts(survey, survey.subjects, plan, conditioning, workers, keep_filtered)
    for subject, own in groupby(cuts, lambda each: each.subject):
        joined = _joined(survey, subject, own, plan, only=classes)
        if not len(joined.trials):
            notices.warning("Left out {where}: no usable trials.", subject)
            continue
        if absent := [name for name in classes if name in survey.classes and name not in joined.classes]:
            notices.caveat(f"No {listing(absent)} trials in {{where}}, whose scores so mean little.", subject)
        hashes[subject] = dict(zip(joined.trials.index.tolist(), joined.hashes.tolist(), strict=True))
        n_subjects += 1
        yield joined.trials.with_labels(np.searchsorted(classes, joined.classes).astype(np.int64), classes)
    if not n_subjects:
        raise EegshiftError("\n".join([f"{dataset}: no usable trials.", *(t for _, t in notices.lines())]))
