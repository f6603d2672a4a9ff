"""The step of the schedule that trains Gaussians and tables by MMI, and the denominator that networks use too."""

from collections.abc import Collection
from dataclasses import replace

from dbnasr.engine.batches import layout_of
from dbnasr.graph.contexts import Layout
from dbnasr.graph.network import build_network
from dbnasr.graph.trellis import splice
from dbnasr.lm.word_graph import sequence
from dbnasr.training.checkpoint import parameter_notes, with_noted_parameters
from dbnasr.training.denominator import Denominator, StateBigram, WordList
from dbnasr.training.em import TrainingSet
from dbnasr.training.mmi import count_state_bigram, mmi_iteration, scale_and_boost
from dbnasr.training.trainer import Trainer

BEST = "best"  # before the notes of the best model so far, in a checkpoint


def train_by_mmi(trainer: Trainer, iterations: int) -> None:
    """So many iterations, with a checkpoint after each."""
    if not trainer.model.ml:
        trainer.model = replace(trainer.model, ml=dict(trainer.model.gaussian_distributions))

    layouts = word_list_layouts(trainer)
    if layouts:  # The numerators are compiled again, with the same pieces as the list.
        trainer.release_training_set()
    data = trainer.training_set(layouts)
    scored = trainer.model.topology.observables.keys() - trainer.roles.hidden
    denominator = denominator_for(trainer, data, sorted(scored))

    best = with_noted_parameters(trainer.model, trainer.step_notes, BEST)
    done = sum(iteration.objective is not None for iteration in trainer.iterations_at_present_form())
    for _ in range(done, iterations):
        trainer.model, best = mmi_iteration(
            trainer.model, best, data, denominator, trainer.transforms, trainer.executor, trainer.stage
        )
        trainer.step_notes |= parameter_notes(best, BEST)
        trainer.save()


def word_list_layouts(trainer: Trainer) -> list[Layout]:
    """The graphs of MMI's word list, if it has one. The data must be compiled with them."""
    words = WordList.words_of(trainer.transcripts.values())
    if not words or trainer.settings.criterion != "mmi":
        return []
    networks = [build_network(trainer.model, sequence([word])) for word in words]
    return [layout_of(trainer.model, networks)]


def denominator_for(trainer: Trainer, data: TrainingSet, scored: Collection[str]) -> Denominator:
    """The word list or the state bigram, with the acoustic scale that suits the `scored` variables."""
    layouts = word_list_layouts(trainer)
    scale, boost = scale_and_boost(trainer.model, scored, has_word_list=bool(layouts))
    if layouts:
        return WordList.of(trainer.transcripts, splice(data.engine.pieces, layouts[0]), scale, boost)

    bigram = StateBigram.from_notes(trainer.step_notes)
    if bigram is None:
        bigram = count_state_bigram(trainer.model, data, trainer.transforms, trainer.band, trainer.executor)
        trainer.step_notes |= bigram.notes()
    return bigram.scaled(data.engine, scale, boost)
