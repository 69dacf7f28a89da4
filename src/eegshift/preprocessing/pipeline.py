"""A method's whole preprocessing, from the recording to what the method is given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from eegshift.errors import EegshiftError, unknown_name
from eegshift.preprocessing import fitted
from eegshift.preprocessing import ica as ica_module
from eegshift.preprocessing.causal import CausalChain
from eegshift.preprocessing.channels import is_dense, motor_channels
from eegshift.preprocessing.filters import Chain, Step
from eegshift.preprocessing.fitted import AnyTrials, FittedStep
from eegshift.preprocessing.recentring import MEMORY, SessionMeans
from eegshift.preprocessing.reflection import reflect as reflected
from eegshift.preprocessing.reflection import require_reflection
from eegshift.preprocessing.screening import Screen, class_with_the_faults, faults_in_words
from eegshift.sharing import Arrays, content_key, per_person, remembered
from eegshift.trials import Array, LabelledTrials, Task, Trials

_USUAL = {"channels": "motor", "recentre": "euclidean", "standardise": "sources"}


class Preprocessing:
    """All that happens to the signals before a method sees them.

    `steps` run on whole recordings before they are cut, and are cached. The rest is fitted to the trials
    that a protocol shows, in the order below, and keeps their shape, (trials, channels, times).

    Args:
        window: The preferred start and end, in seconds from the cue. `data.window` overrides it.
        steps: Filters and resampling by name, such as `{"bandpass": Butterworth(8, 30)}`.
        ica: Remove each person's artefact components.
        after_ica: Filters that run on the cut trials, after ICA.
        recentre: Whiten each session by its "euclidean" (He and Wu, 2020) or "riemann" (Zanini et al.,
            2018) mean covariance.
        standardise: Scale each channel by the power of the "sources", of each "subject", or a "moving" one.
        reflect: Add each source trial's left/right mirror image, where the classes have one. "sides" does so
            only if they include a left and a right.
        causal: Run `steps` as a live stream would.
        memory: About how many of the newest trials live re-centring follows.
        channels: "motor" keeps only the FC, C and CP rows of a dense montage, before any other step.
        quality: Keep faulty electrodes out of all that is fitted, and fill them in (docs/data.md).
    """

    def __init__(
        self,
        window: Sequence[float] | None = None,
        steps: Mapping[str, Step | None] | None = None,
        ica: bool = False,
        after_ica: Mapping[str, Step | None] | None = None,
        recentre: str | None = None,
        standardise: str | bool | None = False,
        reflect: bool | str = False,
        causal: bool = False,
        memory: int = MEMORY,
        channels: str = "all",
        quality: bool = True,
    ) -> None:
        for name, value in (("channels", channels), ("recentre", recentre), ("standardise", standardise)):
            if value == "auto":
                raise EegshiftError(
                    f"{name}='auto' is for the command line, which settles it from the data's keys and the "
                    f"protocol. Here, give {name}={_USUAL[name]!r} or another of its values."
                )
        if channels not in ("all", "motor"):
            raise unknown_name("preprocess.channels", channels, ["all", "motor"])
        require_reflection("preprocess.reflect", reflect)
        if not isinstance(memory, int) or memory < 2:
            raise EegshiftError(f"preprocess.memory must be a number of trials, 2 or more, not {memory!r}.")
        if window is not None and (len(window) != 2 or window[0] >= window[1]):
            raise EegshiftError(f"preprocess.window must be [start, end] in seconds, not {list(window)}.")
        self.window = None if window is None else (float(window[0]), float(window[1]))
        self.conditioning = (CausalChain if causal else Chain)((steps or {}).values())
        self.reflect = reflect
        self.memory = memory
        self.channels = channels
        self.quality = quality
        self.only: tuple[str, ...] = ()
        """The channels that the method reads, if it has its own choice among those that it is offered."""
        self.stages: dict[str, FittedStep] = {}
        if ica:
            self.stages["ica"] = fitted.RemoveArtefacts()
        if after_ica:
            self.stages["after_ica"] = fitted.Refilter(Chain(after_ica.values()))
        if recentre:
            if recentre not in ("euclidean", "riemann"):
                raise unknown_name("preprocess.recentre", recentre, ["euclidean", "riemann", "null"])
            self.stages["recentre"] = fitted.Recentre(recentre)
        if standardise == "moving":
            self.stages["standardise"] = fitted.MovingStandardise()
        elif standardise in ("sources", "subject"):
            self.stages["standardise"] = fitted.Standardise(per_subject=standardise == "subject")
        elif standardise:
            raise unknown_name(
                "preprocess.standardise", standardise, ["sources", "subject", "moving", "false"]
            )
        self._priors: dict[str, Array] = {}
        self._target: dict[str, SessionMeans] = {}
        self._screen = Screen()
        self._faults_are_the_task = False

    @property
    def _screens(self) -> bool:
        return self.quality and not self._faults_are_the_task

    @property
    def steps_needing_target(self) -> list[str]:
        return [name for name, stage in self.stages.items() if stage.fitted_on_target]

    def notices(self, task: Task) -> list[str]:
        found, offered = [], task.geometry.ch_names
        task = self.with_channels(task)
        n_chans = len(task.geometry.ch_names)
        if n_chans < len(offered):
            found.append(
                f"Using the {n_chans} motor channels of {len(offered)}: {' '.join(task.geometry.ch_names)}. "
                "preprocess.channels=all keeps every one, and data.channels chooses others."
            )
        elif self.channels == "motor" and is_dense(offered):
            found.append(
                f"Using all {n_chans} channels, as their names do not show enough over the motor cortex. "
                "Networks overfit so many: name those around C3 and C4 in data.channels."
            )
        if "ica" in self.stages and n_chans < ica_module.MIN_CHANNELS:
            found.append(f"ICA is skipped: it needs {ica_module.MIN_CHANNELS} channels, not {n_chans}.")
        if self.reflect and not self._reflects(task.sources[0]):
            found.append(
                "Reflection is skipped: it needs a symmetric montage, and classes that mirror each other or "
                "themselves, such as left and right, both hands, feet and rest."
            )
        return found + self.notices_of_faults(task)

    def notices_of_faults(self, task: Task) -> list[str]:
        task = self.with_channels(task)
        people = [trials for trials in (*task.sources, task.shown_target()) if trials is not None]
        if not (self.quality and (faults := faults_in_words(people))):
            return []
        outcome = self.caveats(task) or ["Nothing is learnt from a faulty signal."]
        return [" ".join([faults, *outcome, "`eegshift inspect` says more."])]

    def caveats(self, task: Task) -> list[str]:
        """What must be said beside a score that was learnt from this task."""
        if self.quality and (name := class_with_the_faults(self.with_channels(task).sources)):
            return [f"Faults go with the class {name} and are learnt from, so scores may rest on muscle."]
        return []

    def faulty(self, trials: Trials, online: bool = False) -> Array:
        """(trials,) whether a channel that is used is faulty. `online`, each is observed before the next."""
        if not self.quality:
            return np.zeros(len(trials), bool)
        judged = self._screen.faulty_in_turn if online else self._screen.faulty
        return np.asarray(judged(self.chosen(trials)).any(axis=1))

    def _reflects(self, source: LabelledTrials) -> bool:
        sides_only = self.reflect == "sides"
        return bool(self.reflect) and reflected(source.take(slice(1)), sides_only) is not None

    def chosen(self, trials: AnyTrials) -> AnyTrials:
        """The trials with only the channels that are used."""
        names = motor_channels(trials.ch_names) if self.channels == "motor" else trials.ch_names
        if self.only and set(self.only) < set(names):
            names = self.only
        if names == trials.ch_names:
            return trials
        return replace(trials, signals=_rows_of(trials, names)["signals"], ch_names=names)

    def with_channels(self, task: Task) -> Task:
        return task.mapped(self.chosen)

    def conditioned(self, trials: AnyTrials) -> AnyTrials:
        """Trials that were read without `steps` and `window`, with these applied to each trial."""
        trials = self.chosen(trials)
        signals, sfreq = self.conditioning(trials.signals, trials.sfreq)
        start, stop = (max(0, round((time - trials.tmin) * sfreq)) for time in self.window or (-1e9, 1e9))
        if start >= min(stop, signals.shape[2]):
            raise EegshiftError(f"The window {self.window} lies outside the trials of {trials.subject}.")
        signals = np.ascontiguousarray(signals[..., start:stop])
        return replace(trials, signals=signals, sfreq=sfreq, tmin=trials.tmin + start / sfreq)

    def fit(self, task: Task) -> Task:
        """Fit to the task's trials and return the task as the method should see it."""
        task = self.with_channels(task)
        self._faults_are_the_task = self.quality and class_with_the_faults(task.sources) is not None
        usable = [Screen.fit(own).usable(own) if self._screens else own for own in task.sources]
        self._priors, sources = fitted.fit_sources(self.stages, usable)
        if sources and self._reflects(sources[0]):
            sources = [_with_reflection(source) for source in sources]
        return replace(self.adapt(task), sources=tuple(sources))

    def adapt(self, task: Task) -> Task:
        """Fit to the task's target alone, forgetting any earlier one, and return its usable trials."""
        task = self.with_channels(replace(task, sources=()))
        shown = task.shown_target()
        self._screen = Screen.fit(shown) if self.quality and shown is not None else Screen()
        if self._screens:
            task = task.mapped(self._screen.usable)
            shown = task.shown_target()
        for name, stage in self.stages.items():
            if shown is not None and stage.fitted_on_target:
                self._target[name] = stage.estimate(shown)
            else:
                # The sources' reference counts as one trial, or a first live trial would whiten itself.
                self._target[name] = stage.means.single(self._priors[name])
            if shown is not None:
                shown = stage.apply(shown, self._target[name])
        return task.mapped(self._staged)

    def transform(self, trials: AnyTrials) -> AnyTrials:
        """Apply what was fitted to trials of the target."""
        trials = self.chosen(trials)
        return self._staged(self._screen.mended(trials) if self._screens else trials)

    def _staged(self, trials: AnyTrials) -> AnyTrials:
        for name, stage in self.stages.items():
            trials = stage.apply(trials, self._target[name])
        return trials

    def matrix(self, stage: str) -> Array:
        """A stage's (channels, channels) matrix for a new session of the target."""
        return self.stages[stage].matrix(self._target[stage].of())

    def observe(self, trials: Trials) -> list[Trials]:
        """Move the target's references towards each usable trial in turn. Returns those, transformed."""
        observed = []
        for row in range(len(trials)):
            given = self.chosen(trials.take(slice(row, row + 1))).without_labels()
            usable = self._screen.observe(given) if self.quality else None
            if (trial := usable if self._screens else given) is None:
                continue
            for name, stage in self.stages.items():
                if stage.fitted_on_target:
                    stage.observe(self._target[name], trial, self.memory)
                trial = stage.apply(trial, self._target[name])
            observed.append(trial)
        return observed

    def state(self) -> dict[str, Array]:
        state = {
            "memory": np.array([self.memory]),
            "faults_are_the_task": np.array([self._faults_are_the_task]),
        }
        state |= {f"screen.{name}": values for name, values in self._screen.state().items()}
        for name in self.stages:
            own = self._target[name].state()
            state[f"{name}.prior"], state[f"{name}.references"] = self._priors[name], own["means"]
            state[f"{name}.sessions"], state[f"{name}.trials"] = own["sessions"], own["trials"]
        return state

    def load_state(self, state: Mapping[str, Array]) -> None:
        self.memory = int(state["memory"][0])
        self._faults_are_the_task = bool(state["faults_are_the_task"][0])
        self._screen = Screen({n.removeprefix("screen."): state[n] for n in state if n.startswith("screen.")})
        for name, stage in self.stages.items():
            self._priors[name] = state[f"{name}.prior"]
            own = {key: state[f"{name}.{key}"] for key in ("sessions", "trials")}
            own["means"] = state[f"{name}.references"]
            self._target[name] = stage.means.from_state(own)


@per_person(bulky=True)
def _rows_of(trials: Trials, names: tuple[str, ...]) -> Arrays:
    return {"signals": trials.signals[:, [trials.ch_names.index(name) for name in names]]}


def _with_reflection(source: LabelledTrials) -> LabelledTrials:
    """Each trial, followed by its mirror image."""
    if (mirror := reflected(replace(source, signals=source.signals[..., :0]))) is None:
        return source

    def compute() -> Arrays:
        images = cast(LabelledTrials, reflected(source)).signals
        return {"signals": np.stack([source.signals, images], 1).reshape(-1, *images.shape[1:])}

    # Signals that are not read-only are this fold's own, and no other would ask for them.
    if source.signals.flags.writeable:
        signals = compute()["signals"]
    else:
        signals = remembered(("reflected", content_key(source)), compute, made_from=source.signals)["signals"]
    doubled = mirror.take(np.repeat(np.arange(len(source)), 2))
    return replace(doubled, signals=signals, labels=np.stack([source.labels, mirror.labels], 1).ravel())
