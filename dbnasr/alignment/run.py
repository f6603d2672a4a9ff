"""`dbnasr align`: aligns speech with a model, or with one that it first trains on that speech, into a folder."""

import logging
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dbnasr.alignment.align import align
from dbnasr.alignment.corpus import (
    SpeechToAlign,
    front_end_for,
    has_features,
    read_audio_file,
    read_corpus,
    read_directory,
)
from dbnasr.alignment.failure import check_fits, check_training_size
from dbnasr.alignment.fit import fit_table, warn_of_suspects
from dbnasr.alignment.frame_labels import labelled_variables
from dbnasr.alignment.output import AlignmentFolder
from dbnasr.alignment.pictures import check_plot, plot_alignment
from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.files import AUDIO_SUFFIXES, visible_files
from dbnasr.data.words.lexicon import Lexicons, Unknown, files_of, read_lexicons
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.preparation import open_model
from dbnasr.engine.compatibility import as_trained
from dbnasr.htk.front_ends import open_front_end
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.file import is_model, save_model
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology, load_topology
from dbnasr.support.atomic import write_text
from dbnasr.support.bundled import bundled_configs
from dbnasr.support.errors import UserError, some
from dbnasr.support.messages import warnings_once
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_output_folder, check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.training.boundaries import read_given_labels
from dbnasr.training.inputs import inputs_in_memory
from dbnasr.training.train import series_transcripts, train

log = logging.getLogger(__name__)

MAX_TRAINING_SECONDS = 120  # of an utterance. A flat start's time grows with the square of its length.


def is_topology(source: str) -> bool:
    """Whether the command's first argument names a topology. Anything else is taken for a model."""
    path = Path(source)
    if path.is_file():
        return path.suffix.lower() in (".yaml", ".yml", ".json") and not is_model(path)
    return any(f"/{name}".endswith(f"/{source.removesuffix('.yaml')}") for name in bundled_configs("models"))


@dataclass(frozen=True, kw_only=True)
class AlignCommand:
    """The fields are the command's arguments and flags."""

    source: str  # a model or a topology
    data: Path
    folder: AlignmentFolder
    audio: AudioOptions
    skip_unreadable: bool
    text: str | None
    lexicon: Lexicons
    unknown: Unknown
    normalisation: Normalisation
    speaker_pattern: str | None
    boundaries: Path | None
    front_end: str | None
    overrides: Sequence[str]
    strict: bool
    anyway: bool
    hide: Collection[str]
    beam: float | None
    plot: Path | None
    utterance: str | None
    executor: Executor

    def run(self) -> None:
        check_output_folder(self.folder.path)
        with tempfile.TemporaryDirectory(prefix="dbnasr-") as work:
            if is_topology(self.source):
                self._train_and_align(Path(work))
            else:
                self._align_with_model(Path(work))

    def _align_with_model(self, work: Path) -> None:
        model_path = Path(self.source)
        if not model_path.exists():
            remedy = "Check the path. To train on the recordings, give a topology such as recommended-aligner."
            raise UserError("no such file, and no bundled topology of that name", remedy, model_path)
        model = open_model(model_path, self.lexicon)
        if self.text is not None:
            speech = read_audio_file(model, model_path, self.data, self.text, self.audio, self.hide)
        elif self.data.is_file() and self.data.suffix.lower() in AUDIO_SUFFIXES:
            raise UserError("is one recording", "To align it, add --text 'its words'.", self.data)
        elif has_features(self.data) and not self.speaker_pattern:
            speech = read_directory(model, model_path, self.data, self.audio)
        else:
            corpus = read_corpus(self.data, work, self.speaker_pattern)
            speech = corpus.with_features(
                open_front_end(model_path), work, self.audio, self.skip_unreadable, self.executor
            )
            speech = speech._replace(features=as_trained(model, speech.features))
        self._check_outputs(model.topology, speech)
        self._align(model, speech, was_trained_here=False)

    def _train_and_align(self, work: Path) -> None:
        if self.text is not None or (self.data.is_file() and self.data.suffix.lower() in AUDIO_SUFFIXES):
            remedy = "Give a model with --text, or a folder of recordings and their transcripts."
            raise UserError("a topology is trained on a corpus, and this is one recording", remedy, self.data)
        topology = load_topology(self.source, self.overrides)
        corpus = read_corpus(self.data, work, self.speaker_pattern)
        lexicon_files = self.lexicon or corpus.lexicon
        lexicon = read_lexicons(lexicon_files) if lexicon_files else None
        if lexicon is None:
            topology = self._with_letters(topology)
        stored = None if self.speaker_pattern else self.data
        front_end = front_end_for(topology, stored, self.hide, self.front_end)
        speech = corpus.with_features(front_end, work, self.audio, self.skip_unreadable, self.executor)
        self._check_outputs(topology, speech)
        check_outputs([self.folder.model], kind=Kind.MODEL)

        transcripts = self._for_training(speech)
        log.info("Training on %d utterance(s)", len(transcripts))
        boundaries = None
        if self.boundaries:
            boundaries = read_given_labels(self.boundaries, speech.features, speech.directory.utterances)
        with warnings_once(but=("dbnasr.training.boundaries",)):
            inputs = inputs_in_memory(topology, speech.features, transcripts, lexicon, self.normalisation)
            model = train(
                *inputs,
                hide=self.hide,
                boundaries=boundaries,
                names_misfits=False,
                unknown=self.unknown,
                executor=self.executor,
            )
        if not self.anyway:
            check_training_size(model, speech.features, len(transcripts), self.data)
        self._align(model, speech, was_trained_here=True)

    def _for_training(self, speech: SpeechToAlign) -> Transcripts:
        """The transcripts of the utterances that are short enough for a flat start. The others are only aligned."""
        features = speech.features
        seconds = dict(zip(features.utterances, np.diff(features.offsets) * features.frame_shift, strict=True))
        too_long = [name for name in speech.transcripts if seconds.get(name, 0) > MAX_TRAINING_SECONDS]
        kept = {name: words for name, words in speech.transcripts.items() if name in seconds and name not in too_long}
        if too_long and not kept:
            problem = f"has no utterance of under {MAX_TRAINING_SECONDS} s, and training needs such"
            remedy = "Mark the sentences of some minutes in TextGrids or subtitles, or align with a trained model."
            raise UserError(problem, remedy, self.data)
        if too_long:
            log.info(
                "%d utterance(s) are too long to train on, and are only aligned: %s", len(too_long), some(too_long)
            )
        return Transcripts(kept, speech.transcripts.path, speech.transcripts.lines)

    def _with_letters(self, topology: Topology) -> Topology:
        """The topology with letters in the place of phones."""
        changes = [f"variables.{name}.unit=letter" for name, chain in topology.chains.items() if chain.unit == "phone"]
        if changes:
            log.info("There is no --lexicon, so the units are letters")
        return load_topology(self.source, [*self.overrides, *changes])

    def _check_outputs(self, topology: Topology, speech: SpeechToAlign) -> None:
        check_plot(self.plot, speech.features, self.utterance)
        outputs = [*self.folder.files(topology, speech), self.folder.fit_table, self.plot]
        inputs = [self.source, self.data, self.boundaries, *files_of(self.lexicon)]
        inputs += [self.data / textgrid for textgrid in speech.textgrids.values()]  # Those may be the transcripts.
        if self.boundaries and self.boundaries.is_dir():
            inputs += visible_files(self.boundaries)
        check_outputs(outputs, inputs)

    def _align(self, model: Model, speech: SpeechToAlign, was_trained_here: bool) -> None:
        folder = self.folder
        is_series = not model.topology.spec.transcripts
        if is_series:
            speech = speech._replace(transcripts=series_transcripts(speech.features))
        aligned = align(
            model,
            speech.features,
            speech.transcripts,
            beam=self.beam,
            hide=self.hide,
            unknown=self.unknown,
            ignore_case=self.normalisation.ignore_case,
            ignore_punctuation=self.normalisation.ignore_punctuation,
            strict=self.strict or is_series,
            variables=labelled_variables(model.topology) if folder.form == "npy" else (),
            is_training_data=was_trained_here,
            executor=self.executor,
        )
        fits = folder.fits(speech, aligned)
        write_text(folder.fit_table, fit_table(fits))
        if not self.anyway:
            check_fits(fits, was_trained_here, folder.fit_table)

        folder.write(model, speech, aligned)
        if was_trained_here:
            save_model(model, folder.model)
        if self.plot:
            tiers = {name: utterance.tiers for name, utterance in aligned.items()}
            plot_alignment(self.plot, tiers, speech.directory, check_plot(self.plot, speech.features, self.utterance))
        word_count = sum(len(utterance.tiers["words"]) for utterance in aligned.values())
        log.info("%s: %d utterance(s), %d word(s)", folder.path, len(aligned), word_count)
        warn_of_suspects(fits, f" See {folder.fit_table}.")
