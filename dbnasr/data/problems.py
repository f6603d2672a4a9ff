"""Everything that is wrong with a data directory, at once."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from dbnasr.audio.files import read_utterance
from dbnasr.audio.utterance import AudioError, AudioOptions
from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.io.kaldi_text import Transcripts, read_transcripts, report
from dbnasr.support.errors import UserError, some
from dbnasr.support.progress import progress

_MAX_EXAMPLES = 5  # of each kind of error


@dataclass
class Findings:
    """The result of checking a data directory."""

    data: DataDir | None = None  # what could be read, bad lines left out
    transcripts: Transcripts | None = None  # likewise
    errors: list[UserError] = field(default_factory=list)  # what would stop a command
    warnings: list[UserError] = field(default_factory=list)  # what a command would work around
    seconds: dict[str, float] = field(default_factory=dict)  # the length of each utterance that could be read

    def summary(self) -> str:
        """A line for each problem, and one that counts them."""
        lines = [f"Error: {error}" for error in self.errors]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        counts = f"{len(self.errors)} error(s), {len(self.warnings)} warning(s)"
        if self.data:
            speakers = set(self.data.speakers.values())
            counts += f" in {len(self.data.utterances):,} utterances, {len(speakers):,} speakers"
            if self.seconds:
                minutes = sum(self.seconds.values()) / 60
                counts += f", {minutes:,.1f} minutes of audio"
        return "\n".join([*lines, counts])


def find_problems(path: Path | str, options: AudioOptions | None = None, thorough: bool = True) -> Findings:
    """Check the lists of a data directory. Problems of one kind are counted together.

    If `thorough`, all its audio is read, and every utterance must have a transcript.
    """
    findings = Findings()
    try:
        data = read_data_dir(path, findings.errors)
    except UserError as error:
        findings.errors.append(error)
        return findings
    findings.data = data
    _check_text(data, findings)
    if thorough:
        if findings.transcripts is not None:
            check_transcribed(data, findings.errors)
        _check_audio(data, options or AudioOptions(), findings)
    findings.errors = _grouped(findings.errors)
    return findings


def check_transcribed(data: DataDir, problems: list[UserError] | None = None) -> None:
    """Raise an error, or add it to `problems`, if some utterances have no line in `text`."""
    missing = [utterance.id for utterance in data.utterances if utterance.id not in data.transcripts]
    if not missing:
        return
    caseless_ids = {name.casefold() for name in data.transcripts}
    if all(name.casefold() in caseless_ids for name in missing):
        remedy = "The ids differ in letter case only: spell them alike."
    else:
        remedy = "Add a line for each; an id alone is an empty transcript."
    problem = f"{len(missing)} utterance(s) have no transcript: {some(missing)}"
    report(UserError(problem, remedy, data.path / "text"), problems)


def _check_text(data: DataDir, findings: Findings) -> None:
    path = data.path / "text"
    if not data.has_text:
        findings.warnings.append(UserError("has no file 'text'", "It can be decoded, but not trained on.", data.path))
        return
    try:
        transcripts = read_transcripts(path, findings.errors)
    except UserError as error:
        findings.errors.append(error)
        return
    findings.transcripts = transcripts
    data.transcripts = transcripts  # Reading the file again would raise its first error.

    without_audio = [name for name in transcripts if name not in data.speakers]
    if without_audio:
        problem = f"{len(without_audio)} transcript(s) have no audio: {some(without_audio)}"
        remedy = "Add their audio, or remove them: a score would count their words as deleted."
        findings.warnings.append(UserError(problem, remedy, path, transcripts.lines[without_audio[0]]))
    empty = [name for name, words in transcripts.items() if not words]
    if empty:
        problem = f"{len(empty)} transcript(s) have no words: {some(empty)}"
        findings.warnings.append(UserError(problem, "They stand for silence.", path, transcripts.lines[empty[0]]))


def _check_audio(data: DataDir, options: AudioOptions, findings: Findings) -> None:
    rates: dict[str, int] = {}  # by utterance id
    silent = []
    from_commands = []
    for utterance in progress(data.utterances, "Reading audio"):
        if not utterance.command and not utterance.path:
            continue
        if utterance.command and not options.allow_commands:
            from_commands.append(utterance.id)
            continue
        try:
            samples, rate = read_utterance(utterance, options)
        except AudioError as error:
            findings.errors.append(error)
            continue
        rates[utterance.id] = rate
        findings.seconds[utterance.id] = len(samples) / rate
        if not samples.any():
            silent.append(utterance.id)

    wav_scp = data.path / "wav.scp"
    if from_commands:
        problem = f"{len(from_commands)} utterance(s) come from shell commands: {some(from_commands)}"
        remedy = "If you trust the file, let them run with --allow-commands."
        findings.errors.append(UserError(problem, remedy, wav_scp))
    if silent:
        problem = f"{len(silent)} utterance(s) are digital silence: {some(silent)}"
        findings.warnings.append(UserError(problem, "Check the recordings, the segments and --channel.", wav_scp))
    if len(set(rates.values())) > 1:
        findings.warnings.append(_mixed_rates_warning(rates, wav_scp))


def _mixed_rates_warning(rates: dict[str, int], wav_scp: Path) -> UserError:
    counts = Counter(rates.values())
    first_ids = {rate: name for name, rate in reversed(rates.items())}
    listed = some(f"{count} at {rate} Hz (such as {first_ids[rate]})" for rate, count in counts.most_common())
    remedy = f"Set `sample_rate: {min(counts)}` or lower in the front end, and the rest is resampled."
    return UserError(f"the sample rates are mixed: {listed}", remedy, wav_scp)


def _grouped(errors: list[UserError]) -> list[UserError]:
    """Each error once. Many with one remedy become a few examples and a count."""
    by_message = {str(error): error for error in errors}
    by_remedy: dict[str, list[UserError]] = {}
    for error in by_message.values():
        by_remedy.setdefault(error.remedy, []).append(error)
    grouped = []
    for remedy, similar in by_remedy.items():
        grouped += similar[:_MAX_EXAMPLES]
        unshown = similar[_MAX_EXAMPLES:]
        if unshown:
            places = [f"{error.path}:{error.line}" if error.line else error.path for error in unshown]
            problem = f"{len(unshown)} more of that kind, {len(similar)} in all: {some(places, _MAX_EXAMPLES)}"
            grouped.append(UserError(problem, remedy))
    return grouped
