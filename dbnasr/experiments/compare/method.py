"""How a task was carried out, in the words of RESULTS.md."""

from collections import defaultdict
from collections.abc import Iterator

from dbnasr.audio.utterance import names_speakers
from dbnasr.experiments.compare.language import assignments, several
from dbnasr.experiments.compare.task import Task
from dbnasr.report.details import counted
from dbnasr.support.errors import listed


def runs_and_folds(tasks: list[Task]) -> Iterator[str]:
    """The sentences that stand beside the table: one for each design."""
    names_by_design = defaultdict(list)
    for task in tasks:
        names_by_design[_design(task)].append(task.name)
    for design, names in names_by_design.items():
        subject = f"In {listed(names)}, each system" if len(names_by_design) > 1 else "Each system"
        yield f"{subject} has {design}."


def _design(task: Task) -> str:
    speech = task.speech
    folds = len(speech.splits) // speech.draws
    if speech.draws > 1:
        design = f"each with {folds} folds by speaker of its own"
    elif task.spec.data:
        design = f"in {folds} folds by speaker"
    else:
        design = "on one training set"
    return f"{counted(task.plan.spec.runs, 'training run')}, {design}"


def method_paragraph(task: Task) -> str:
    text = " ".join(_sentences(task))
    return f"{task.name}: {text}" if task.name else text


def _sentences(task: Task) -> Iterator[str]:
    spec = task.spec
    fold = task.folds(task.baseline)[0]
    yield _tested(task)
    if fold.training.lm:
        yield f"The language model is {'given' if spec.lm else 'estimated from the training transcripts'}."
    yield from _multi_condition_training(task)
    if fold.development:
        settings = ["language-model weight and word penalty"] if fold.is_tuned else []
        settings += _choices(task)
        yield f"Chosen for each system on {_development_speech(task)}: {'; '.join(settings)}."
    has_own_test_set = any(condition.test and condition.snr is None for condition in task.speech.conditions.values())
    if has_own_test_set and fold.is_tuned and not spec.dev_condition:
        yield "A condition with a test set of its own is tuned on the development speech as it is."
    if spec.beam:
        yield f"The beam is {spec.beam:g}."
    if spec.from_baseline:
        yield "Every system, the baseline too, starts from the alignment of a first training of the baseline."
    if spec.rescore:
        yield "Every system, the baseline too, rescores the lattices of the baseline's first pass."
    overrides = [*assignments(spec.set), *task.plan.overrides]
    if overrides:
        yield f"Set for all: {', '.join(overrides)}."


def _tested(task: Task) -> str:
    tested = task.speech.tested
    text = f"{len(tested):,} utterances"
    if names_speakers(tested):
        text += f" of {counted(len({utterance.speaker for utterance in tested}), 'speaker')}"
    if task.spec.data:
        return f"{text} are each tested once in a run."
    return f"{text} are tested, after training on {len(task.speech.train.utterances):,}."


def _multi_condition_training(task: Task) -> Iterator[str]:
    systems_by_noises = defaultdict(list)
    for system in task.systems:
        if system.noises:
            systems_by_noises[system.noises].append(system.name)
    for noises, systems in systems_by_noises.items():
        conditions = [task.speech.noises.description(noise) for noise in noises]
        yield f"For {listed(systems)}, the training utterances are dealt out among {listed(conditions)}."
    if systems_by_noises:
        yield "The test uses none of the noise that training does."


def _development_speech(task: Task) -> str:
    speech = task.speech
    if speech.dev:
        text = "the development set"
    elif speech.has_one_training_speaker:
        text = "a fifth of the training speech, held out"
    else:
        text = "a fifth of the training speakers, held out"
    conditions = several(task.spec.dev_condition or None)
    if len(conditions) > 1:
        return f"{text}, in a mixture of {listed(conditions)}"
    if conditions:
        return f"{text}, in {conditions[0]}"
    if any(map(speech.noises.of_test, speech.conditions)):
        return f"{text}, in each condition's noise"
    return text


def _choices(task: Task) -> Iterator[str]:
    """Each key of `choose`, with the values that won for each system, in any fold."""
    winners: dict[str, list[str]] = defaultdict(list)
    for system in task.systems:
        if len(system.candidates) == 1:
            continue
        candidates = sorted({task.chosen(system, fold) for fold in task.folds(system)})
        for position, key in enumerate(system.choices):
            overrides = dict.fromkeys(system.candidates[candidate][position] for candidate in candidates)
            values = [override.partition("=")[2] for override in overrides]
            winners[key].append(f"{' or '.join(values)} for {system.name}")
    for key, by_system in winners.items():
        yield f"{key} ({', '.join(by_system)})"
