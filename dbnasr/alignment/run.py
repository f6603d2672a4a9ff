"""Aligning a data directory or one audio file with its transcripts, into a folder of files."""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dbnasr.alignment.align import align
from dbnasr.alignment.files import Placed, alignment_files, write_by_recording, write_by_utterance
from dbnasr.alignment.fit import fit_table, warn_of_suspects
from dbnasr.alignment.frame_labels import frame_label_files, labelled_variables, write_frame_labels
from dbnasr.alignment.pictures import check_plot, plot_alignment
from dbnasr.alignment.tiers import no_tiers
from dbnasr.audio.files import audio_info
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.data.files import as_id
from dbnasr.data.words.lexicon import Lexicons, Unknown, files_of
from dbnasr.decoding.recognize import features_of_files
from dbnasr.decoding.run import open_model
from dbnasr.engine.compatibility import as_trained
from dbnasr.features.features import Features
from dbnasr.features.store.reader import load_features
from dbnasr.features.tracks import stored_options
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.model import Model
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError
from dbnasr.support.outputs import check_output_folder, check_outputs
from dbnasr.support.parallel import Executor
from dbnasr.support.text import composed, split_fields

log = logging.getLogger(__name__)


def align_to_files(
    model_path: Path,
    data: Path,
    folder: Path,
    *,
    audio: AudioOptions,
    text: str | None = None,
    form: str = "ctm",
    by: str = "utterance",
    lexicon: Lexicons = None,
    unknown: Unknown = "refuse",
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    strict: bool = False,
    hide: Collection[str] = (),
    beam: float | None = None,
    plot: Path | None = None,
    utterance: str | None = None,
    executor: Executor | None = None,
) -> None:
    """Write the alignments, fit.tsv and any picture. With `text`, `data` is an audio file."""
    check_output_folder(folder)
    if by == "recording" and form not in ("ctm", "textgrid"):
        raise UserError(f"--format {form} goes by utterance", "With --by recording, choose ctm or textgrid.")
    model = open_model(model_path, lexicon)
    if text is None:
        directory, features, audio = _stored(model, model_path, data, audio)
        transcripts = directory.transcripts
    else:
        directory, features, transcripts = _loose(model, model_path, data, text, audio, hide)
    utterance = check_plot(plot, features, utterance)
    utterances = [source for source in directory.utterances if source.id in transcripts]
    if form == "npy":
        outputs = frame_label_files(folder, model, features)
    else:
        outputs = alignment_files(folder, utterances, no_tiers(model), form, by)
    check_outputs([*outputs, folder / "fit.tsv", plot], [model_path, data, *files_of(lexicon)])
    aligned = align(
        model,
        features,
        transcripts,
        beam=beam,
        hide=hide,
        unknown=unknown,
        ignore_case=ignore_case,
        ignore_punctuation=ignore_punctuation,
        strict=strict,
        variables=labelled_variables(model) if form == "npy" else (),
        executor=executor,
    )
    sources = {own.id: replace(own, channel=own.channel or audio.channel) for own in directory.utterances}
    seconds = np.maximum(0, np.diff(features.offsets) - 1) * features.frame_shift + features.window
    lengths = dict(zip(features.utterances, seconds.tolist(), strict=True))
    placed = [Placed(sources[name], own.tiers, own.fit, lengths[name]) for name, own in aligned.items()]
    if form == "npy":
        write_frame_labels(folder, model, features, aligned)
    elif by == "recording":
        placed = [own.on_recording() for own in placed]
        write_by_recording(folder, placed, form, partial(_duration, audio=audio, warn=True))
    else:
        write_by_utterance(folder, placed, form, partial(_duration, audio=audio, warn=False))
    fits = {own.utterance.id: own.fit for own in placed}
    write_text(folder / "fit.tsv", fit_table(fits))
    if plot:
        plot_alignment(plot, {name: own.tiers for name, own in aligned.items()}, directory, utterance)
    words = sum(len(own.tiers["words"]) for own in aligned.values())
    log.info("%s: %d utterance(s), %d word(s)", folder, len(aligned), words)
    warn_of_suspects(fits, f" See {folder / 'fit.tsv'}.")


def _stored(model: Model, model_path: Path, data: Path, audio: AudioOptions) -> tuple[DataDir, Features, AudioOptions]:
    """A data directory, its features, and how its audio was read for them."""
    if data.is_file():
        raise UserError("is a file, not a data directory", "To align one recording, add --text 'its words'.", data)
    if audio.channel or audio.raw:
        raise UserError("--channel and --raw go with --text", "For a data directory, give them to feat-extract.")
    directory = read_data_dir(data)
    return directory, as_trained(model, load_features(directory, model_path)), stored_options(directory, audio)


def _loose(
    model: Model, model_path: Path, file: Path, text: str, audio: AudioOptions, hide: Collection[str]
) -> tuple[DataDir, Features, Transcripts]:
    """One audio file, as a data directory of one utterance."""
    if file.is_dir():
        raise UserError("is a folder, and --text goes with one audio file", "Leave --text out, or give a file.", file)
    words = tuple(split_fields(composed(text).removeprefix("\ufeff")))
    if not any(word in model.lexicon.pronunciations or any(map(str.isalnum, word)) for word in words):
        raise UserError("--text has no words", "Give the words of the recording, in quotes.")
    name, features = as_id(file.stem), features_of_files(model, model_path, [file], audio, hide)
    silent = {name: features.silent[str(file)]} if features.silent else {}
    features = replace(features, utterances=[name], speakers={}, silent=silent)
    source = Utterance(name, name, file.absolute(), raw=audio.raw, channel=audio.channel)
    return DataDir(file, [source]), features, Transcripts({name: words})


def _duration(utterance: Utterance, audio: AudioOptions, warn: bool) -> float | None:
    """Imported features have no audio, and it may have gone since they were extracted."""
    try:
        info = audio_info(utterance, audio) if utterance.path or utterance.command else None
    except UserError as error:
        if warn:
            name = utterance.recording or utterance.id
            log.warning("The TextGrid of '%s' ends with its last utterance: its audio %s", name, error.problem)
        return None
    return info and info.length / info.rate
