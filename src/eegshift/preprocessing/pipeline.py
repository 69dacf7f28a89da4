"""A method's whole preprocessing, from the recording to what the method is given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from eegshift.errors import EegshiftError, unknown_name
from eegshift.preprocessing import fitted
from eegshift.preprocessing import ica as ica_module
from eegshift.preprocessing.causal import CausalChain
from eegshift.preprocessing.filters import Chain, Step
from eegshift.preprocessing.fitted import POOLED, FittedStep, References
from eegshift.preprocessing.reflection import reflect as reflected
from eegshift.trials import Array, LabelledTrials, Task, Trials

AnyTrials = TypeVar("AnyTrials", bound=Trials)

_MEMORY = 100
"""Live references follow about this many trials."""


class _Refilter(FittedStep):
    """Filters between fitted steps; there is nothing to estimate."""

    fitted_on_target = False

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def estimate(self, trials: Trials) -> References:
        return {POOLED: np.zeros((1, 1))}

    def apply(self, trials: Trials, references: References) -> Trials:
        signals, sfreq = self.chain(trials.signals, trials.sfreq)
        if sfreq != trials.sfreq:
            raise EegshiftError("preprocess.after_ica cannot resample: put that step in preprocess.steps.")
        return replace(trials, signals=signals)


class Preprocessing:
    """`steps` run on recordings before they are cut, and are cached. The rest is fitted in each fold,
    in this order: `ica`, the filters `after_ica`, `recentre`, `standardise`, `reflect`.
    `causal` runs the steps as a live stream would.
    """

    def __init__(
        self,
        window: Sequence[float] | None = None,
        steps: Mapping[str, Step | None] | None = None,
        ica: bool = False,
        after_ica: Mapping[str, Step | None] | None = None,
        recentre: str | None = None,
        standardise: str | bool | None = False,
        reflect: bool = False,
        causal: bool = False,
    ) -> None:
        if window is not None and (len(window) != 2 or window[0] >= window[1]):
            raise EegshiftError(f"preprocess.window must be [start, end] in seconds, not {list(window)}.")
        self.window = None if window is None else (float(window[0]), float(window[1]))
        self.conditioning = (CausalChain if causal else Chain)((steps or {}).values())
        self.reflect = reflect
        self.stages: dict[str, FittedStep] = {}
        if ica:
            self.stages["ica"] = fitted.RemoveArtefacts()
        if after_ica:
            self.stages["after_ica"] = _Refilter(Chain(after_ica.values()))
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
        self._target: dict[str, References] = {}
        self._seen = 0

    @property
    def steps_needing_target(self) -> list[str]:
        return [name for name, stage in self.stages.items() if stage.fitted_on_target]

    def notices(self, task: Task) -> list[str]:
        found = []
        n_chans = len(task.geometry.ch_names)
        if "ica" in self.stages and n_chans < ica_module.MIN_CHANNELS:
            found.append(f"ICA is skipped: it needs {ica_module.MIN_CHANNELS} channels, not {n_chans}.")
        if self.reflect and reflected(task.sources[0].take(slice(1))) is None:
            found.append("Reflection is skipped: it needs left and right classes and a symmetric montage.")
        return found

    def fit(self, task: Task) -> Task:
        """Fit to the task's trials and return the task as the method should see it."""
        sources = list(task.sources)
        for name, stage in self.stages.items():
            references = [stage.estimate(source) for source in sources]
            self._priors[name] = stage.prior(references)
            for position, own in enumerate(references):
                used = own if stage.fitted_on_target else {POOLED: self._priors[name]}
                sources[position] = cast(LabelledTrials, stage.apply(sources[position], used))
        if self.reflect:
            sources = [_with_reflection(source) for source in sources]
        return replace(self.adapt(task), sources=tuple(sources))

    def adapt(self, task: Task) -> Task:
        """Fit to the task's target alone, forgetting any earlier one, and return its transformed trials."""
        shown = task.shown_target()
        # The sources' reference counts as one trial, or a first live trial would be whitened by itself.
        self._seen = 1 if shown is None else len(shown)
        for name, stage in self.stages.items():
            own = stage.estimate(shown) if shown is not None and stage.fitted_on_target else None
            self._target[name] = own or {POOLED: self._priors[name]}
            if shown is not None:
                shown = stage.apply(shown, self._target[name])
        return Task(
            (),
            None if task.target is None else self.transform(task.target),
            None if task.calibration is None else self.transform(task.calibration),
            None if task.validation is None else self.transform(task.validation),
        )

    def transform(self, trials: AnyTrials) -> AnyTrials:
        """Apply what was fitted to trials of the target."""
        for name, stage in self.stages.items():
            trials = cast(AnyTrials, stage.apply(trials, self._target[name]))
        return trials

    def matrix(self, stage: str) -> Array:
        """A stage's (channels, channels) matrix for a new session of the target."""
        return self.stages[stage].matrix(self._target[stage][POOLED])

    def observe(self, trials: Trials) -> None:
        """Move the target's references towards its newest trials, one at a time."""
        for row in range(len(trials)):
            trial = trials.take(slice(row, row + 1))
            self._seen = min(self._seen + 1, _MEMORY)
            for name, stage in self.stages.items():
                if stage.fitted_on_target:
                    references = self._target[name]
                    current = references.get(int(trial.session[0]), references[POOLED])
                    self._target[name] = {POOLED: stage.update(current, trial.signals[0], 1 / self._seen)}
                trial = stage.apply(trial, self._target[name])

    def state(self) -> dict[str, Array]:
        state = {"seen": np.array([self._seen])}
        for name in self.stages:
            state[f"{name}.prior"] = self._priors[name]
            state[f"{name}.sessions"] = np.array(list(self._target[name]))
            state[f"{name}.references"] = np.stack(list(self._target[name].values()))
        return state

    def load_state(self, state: Mapping[str, Array]) -> None:
        self._seen = int(state["seen"][0])
        for name in self.stages:
            self._priors[name] = state[f"{name}.prior"]
            sessions = state[f"{name}.sessions"].tolist()
            self._target[name] = dict(zip(sessions, state[f"{name}.references"], strict=True))


def _with_reflection(source: LabelledTrials) -> LabelledTrials:
    mirror = reflected(source)
    if mirror is None:
        return source
    doubled = source.take(np.repeat(np.arange(len(source)), 2))
    doubled.signals[1::2], doubled.labels[1::2] = mirror.signals, mirror.labels
    return doubled
