"""Aligning a data directory or one audio file with its transcripts, into a folder of files."""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dbnasr.alignment.align import Aligned, align
from dbnasr.alignment.files import alignment_files, write_by_recording, write_by_utterance
from dbnasr.alignment.fit import fit_table, warn_of_suspects
from dbnasr.alignment.frame_labels import frame_label_files, labelled_variables, write_frame_labels
from dbnasr.alignment.pictures import check_plot, plot_alignment
from dbnasr.alignment.placed import PlacedUtterance
from dbnasr.alignment.tiers import tier_names
from dbnasr.audio.files import audio_info
from dbnasr.audio.utterance import AudioOptions, Utterance
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.data.files import as_id
from dbnasr.data.words.lexicon import Lexicons, Unknown, files_of
from dbnasr.decoding.preparation import open_model
from dbnasr.decoding.recognize import features_of_files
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
        directory, features, audio = _read_directory(model, model_path, data, audio)
        transcripts = directory.transcripts
    else:
        directory, features, transcripts = _read_audio_file(model, model_path, data, text, audio, hide)
    utterance = check_plot(plot, features, utterance)
    utterances = [source for source in directory.utterances if source.id in transcripts]
    if form == "npy":
        outputs = frame_label_files(folder, model, features)
    else:
        outputs = alignment_files(folder, utterances, tier_names(model), form, by)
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
    placed = _placed(aligned, directory, features, audio)
    if form == "npy":
        write_frame_labels(folder, model, features, aligned)
    elif by == "recording":
        placed = [item.on_recording() for item in placed]
        write_by_recording(folder, placed, form, partial(_audio_seconds, audio=audio, warn=True))
    else:
        dated = [item.in_htk_time(features.clock) for item in placed] if form == "mlf" else placed
        write_by_utterance(folder, dated, form, partial(_audio_seconds, audio=audio, warn=False))
    fits = {item.source.id: item.fit for item in placed}
    write_text(folder / "fit.tsv", fit_table(fits))
    if plot:
        plot_alignment(plot, {name: item.tiers for name, item in aligned.items()}, directory, utterance)
    word_count = sum(len(item.tiers["words"]) for item in aligned.values())
    log.info("%s: %d utterance(s), %d word(s)", folder, len(aligned), word_count)
    warn_of_suspects(fits, f" See {folder / 'fit.tsv'}.")


def _placed(
    aligned: dict[str, Aligned], directory: DataDir, features: Features, audio: AudioOptions
) -> list[PlacedUtterance]:
    sources = {source.id: source for source in directory.utterances}
    frame_counts = dict(zip(features.utterances, np.diff(features.offsets).tolist(), strict=True))
    placed = []
    for name, utterance in aligned.items():
        source = replace(sources[name], channel=sources[name].channel or audio.channel)
        seconds = max(0, frame_counts[name] - 1) * features.frame_shift + features.window
        placed.append(PlacedUtterance(source, utterance.tiers, utterance.fit, seconds))
    return placed


def _read_directory(
    model: Model, model_path: Path, data: Path, audio: AudioOptions
) -> tuple[DataDir, Features, AudioOptions]:
    """A data directory, its features, and how its audio was read for them."""
    if data.is_file():
        raise UserError("is a file, not a data directory", "To align one recording, add --text 'its words'.", data)
    if audio.channel or audio.raw:
        raise UserError("--channel and --raw go with --text", "For a data directory, give them to feat-extract.")
    directory = read_data_dir(data)
    return directory, as_trained(model, load_features(directory, model_path)), stored_options(directory, audio)


def _read_audio_file(
    model: Model, model_path: Path, file: Path, text: str, audio: AudioOptions, hide: Collection[str]
) -> tuple[DataDir, Features, Transcripts]:
    """One audio file, as a data directory of one utterance."""
    if file.is_dir():
        raise UserError("is a folder, and --text goes with one audio file", "Leave --text out, or give a file.", file)
    words = tuple(split_fields(composed(text).removeprefix("\ufeff")))
    if not any(word in model.lexicon.pronunciations or any(map(str.isalnum, word)) for word in words):
        raise UserError("--text has no words", "Give the words of the recording, in quotes.")
    name = as_id(file.stem)
    features = features_of_files(model, model_path, [file], audio, hide)
    silent = {name: features.silent[str(file)]} if features.silent else {}
    features = replace(features, utterances=[name], speakers={}, silent=silent)
    source = Utterance(name, name, file.absolute(), raw=audio.raw, channel=audio.channel)
    return DataDir(file, [source]), features, Transcripts({name: words})


def _audio_seconds(utterance: Utterance, audio: AudioOptions, warn: bool) -> float | None:
    """None if there is no audio: the features were imported, or it has gone since they were extracted."""
    if not utterance.path and not utterance.command:
        return None
    try:
        info = audio_info(utterance, audio)
    except UserError as error:
        if warn:
            name = utterance.recording or utterance.id
            log.warning("The TextGrid of '%s' ends with its last utterance: its audio %s", name, error.problem)
        return None
    return info.length / info.rate
