"""Utterances that dbnasr names and cuts itself, put in the form that Kaldi's `validate_data_dir.sh` asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dbnasr.audio.files import audio_info
from dbnasr.audio.utterance import AudioError, Utterance

# Between a speaker and the rest of an id. The later ones sort lower, for names such as `ann` and `ann-marie`.
_SEPARATORS = "-+!"


def speaker_sorted_ids(speakers: Mapping[str, str]) -> dict[str, str]:
    """A new id for each id in `speakers`, such that sorting by id also sorts by speaker.

    Ids that sort so already are kept. Otherwise each is made to start with its speaker.
    """
    unchanged = {name: name for name in speakers}
    attempts = [unchanged]
    attempts.append({name: _starting_with(speaker, name) for name, speaker in speakers.items()})
    for separator in _SEPARATORS:
        attempts.append({name: f"{speaker}{separator}{name}" for name, speaker in speakers.items()})
    for new_ids in attempts:
        speakers_in_id_order = [speakers[name] for name in sorted(speakers, key=new_ids.__getitem__)]
        are_unique = len(set(new_ids.values())) == len(new_ids)
        if are_unique and speakers_in_id_order == sorted(speakers_in_id_order):
            return new_ids
    return unchanged


def sorted_by_speaker(
    utterances: Sequence[Utterance], transcripts: Mapping[str, Sequence[str]]
) -> tuple[list[Utterance], dict[str, Sequence[str]]]:
    """The utterances and their transcripts under `speaker_sorted_ids`."""
    new_ids = speaker_sorted_ids({utterance.id: utterance.speaker for utterance in utterances})
    renamed = [with_id(utterance, new_ids[utterance.id]) for utterance in utterances]
    return renamed, {new_ids[name]: words for name, words in transcripts.items() if name in new_ids}


def with_end_times(utterances: Sequence[Utterance]) -> list[Utterance]:
    """If any utterance is a segment, all need a line in `segments`, and so an end."""
    if not any(utterance.is_segment for utterance in utterances):
        return list(utterances)
    return [_with_end_time(utterance) for utterance in utterances]


def _starting_with(speaker: str, name: str) -> str:
    if name == speaker or name.startswith((f"{speaker}-", f"{speaker}_")):
        return name
    return f"{speaker}-{name}"


def with_id(utterance: Utterance, name: str) -> Utterance:
    """A speaker that stood in as the old id follows the id, and so is still seen to be unknown."""
    if utterance.speaker == utterance.id and not utterance.speaker_confirmed:
        return replace(utterance, id=name, speaker=name)
    return replace(utterance, id=name)


def _with_end_time(utterance: Utterance) -> Utterance:
    if utterance.end is not None or utterance.path is None:
        return utterance
    try:
        info = audio_info(replace(utterance, start=0.0))
    except AudioError:  # Extraction names bad audio, and can skip it.
        return utterance
    duration = round(info.length / info.rate, 7)
    return replace(utterance, end=duration) if duration > utterance.start else utterance
