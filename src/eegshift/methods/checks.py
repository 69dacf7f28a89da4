"""A network's set-up, checked before any training. A check raises what cannot work, and returns notices."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.cross_subject import names_validation, step_may_read_target
from eegshift.datamodules.sampling import augmented
from eegshift.encoders.norms import batch_norms, evaluating
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context
from eegshift.methods.predicting import ByForward
from eegshift.methods.training import TrainerSettings, package_of
from eegshift.models import AdaptationModel
from eegshift.trials import Task, Trials


def of_training(
    model: Any,
    task: Task,
    context: Context,
    settings: TrainerSettings,
    callbacks: Sequence[Any],
    augmentations: Sequence[Any],
) -> list[str]:
    """For any module: the Trainer, the augmentations, and what its batches will hold."""
    with settings.trainer(model, context.device, callbacks, None):
        pass
    signals = torch.tensor(task.labelled[0].signals[:2], dtype=torch.float32)
    for augmentation in augmentations:
        augmented(augmentation, signals)

    notices = []
    validates = monitors_validation(model, callbacks)
    if validates and task.validation is None:
        notices.append("The last fifth of each source's trials are held out for what monitors val/.")
    elif validates:
        notices.append("The target's validation trials are held out for what monitors val/.")
    if "profiler" in settings.arguments:
        notices.append("Each training's profile is written under training/ in the run's folder.")
    if task.shown_target() is None and step_may_read_target(model):
        if context.hides_target:
            notices.append("There are no target trials in training, so batch.target is empty.")
        else:
            notices.append(
                "There are no target trials yet, so unlabelled source trials take their place in "
                "batch.target. To train for a person, give `eegshift adapt` the --sources."
            )
    return notices


def of_parts(model: AdaptationModel, task: Task, context: Context, n_passes: int) -> list[str]:
    """For a model of an encoder, a head and aligners, through which a fit passes `n_passes` trials."""
    few = CrossSubjectDataModule(
        Task((task.labelled[0].take(slice(2)),)), batch_size=2, device=context.device
    )
    model.dry_run(next(iter(few.of_rows(target=few.table.labelled).train_dataloader())))

    notices = []
    if type(model).forward is not AdaptationModel.forward:
        notices.append(
            f"{type(model).__name__}.forward is not used for predictions here, which come from the "
            "encoder and the head. method=custom predicts with it."
        )
    people: list[Trials] = list(task.sources)
    if (shown := task.shown_target()) is not None:
        people.append(shown)
    uses_time = any(aligner.n_blocks for aligner in model.aligners.values())
    if uses_time and any(person.order is None for person in people):
        notices.append("Trials whose recording order is unknown are left out of the time-wise loss.")
    if context.device == "cpu" and (slow := model.encoder.slow_notice(sum(map(len, people)), n_passes)):
        notices.append(slow)
    return notices


def of_own_module(model: Any, task: Task, callbacks: Sequence[Any], subject_norm: bool) -> list[str]:
    """For a module that predicts with its `forward`."""
    name = type(model).__name__
    for hook in ("forward", "training_step", "configure_optimizers"):
        if not has_hook(model, hook):
            raise EegshiftError(f"{name} has no {hook}, which method=custom needs.")
    outputs = _outputs_for_a_few_trials(model, task)

    notices = []
    is_normalised = (outputs >= 0).all() and torch.allclose(outputs.sum(1), outputs.new_ones(()))
    if is_normalised and not ByForward(model).gives_probabilities:
        notices.append(f"{name}.forward seems to return probabilities. They are read as logits.")
    if subject_norm and not batch_norms(model):
        notices.append(f"{name} has no batch norm, so method.subject_norm only groups its batches by person.")
    has_own_validation = has_hook(model, "validation_step") and not isinstance(model, AdaptationModel)
    if has_own_validation and not monitors_validation(model, callbacks):
        notices.append(
            f"{name}.validation_step is not run: trials are held out only if a callback monitors "
            "val/..., as callbacks=early_stopping does."
        )
    return notices


def _outputs_for_a_few_trials(model: Any, task: Task) -> Tensor:
    name = type(model).__name__
    signals = torch.tensor(task.labelled[0].signals[:3], dtype=torch.float32, device=model.device)
    try:
        with evaluating(model):
            outputs = model(signals)
    except (RuntimeError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise EegshiftError(
            f"{name}.forward cannot take (trials, channels, times) signals of shape "
            f"{tuple(signals.shape)}: {type(error).__name__}: {error}"
        ) from error
    expected = (len(signals), len(task.geometry.classes))
    found = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
    if found != expected:
        raise EegshiftError(
            f"{name}.forward must return (trials, classes) logits, here of shape {expected}, not {found}."
        )
    return outputs.float()


@contextmanager
def explaining_an_empty_target(model: Any, context: Context) -> Iterator[None]:
    """A module that has not declared `needs_target` may fail where the protocol hides the target."""
    try:
        yield
    except (RuntimeError, ValueError, IndexError, ZeroDivisionError) as error:
        if not context.hides_target or getattr(model, "needs_target", None) is not None:
            raise
        raise EegshiftError(
            f"{type(model).__name__} failed on batches without target trials: {error}\n"
            "This protocol provides none for training. If its step needs them, use protocol=loso, and write "
            "needs_target = True in the class, so that such a protocol is refused at once."
        ) from error


def has_hook(model: Any, hook: str) -> bool:
    lightning = package_of(model)
    assert lightning is not None
    return getattr(type(model), hook) is not getattr(lightning.LightningModule, hook)


def monitors_validation(model: Any, callbacks: Sequence[Any]) -> bool:
    """Whether a callback, the model's own among them, or a scheduler monitors a validation metric."""
    own = model.configure_callbacks()
    if not isinstance(own, Sequence):
        own = [own]
    return names_validation([*callbacks, *own, *_scheduler_entries(model)])


def _scheduler_entries(model: Any) -> list[Any]:
    """Our models' `scheduler`, or the mappings in what another module's `configure_optimizers` returns."""
    if isinstance(model, AdaptationModel):
        return [model.scheduler]
    if not has_hook(model, "validation_step"):
        return []
    try:
        waiting: list[Any] = [model.configure_optimizers()]
    except RuntimeError:  # it asks its Trainer, which it does not have yet
        return []
    entries = []
    while waiting:
        item = waiting.pop()
        if isinstance(item, Mapping):
            entries.append(item)
            waiting += item.values()
        elif isinstance(item, list | tuple):
            waiting += item
    return entries
