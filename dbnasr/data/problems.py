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

_EXAMPLES = 5


@dataclass
class Findings:
    data: DataDir | None = None  # what could be read, bad lines left out
    transcripts: Transcripts | None = None  # likewise
    errors: list[UserError] = field(default_factory=list)  # what would stop a command
    warnings: list[UserError] = field(default_factory=list)  # what a command would work around
    seconds: dict[str, float] = field(default_factory=dict)  # the length of each utterance that could be read

    def summary(self) -> str:
        """A line for each problem, and one that counts them."""
        lines = [f"Error: {error}" for error in self.errors] + [f"Warning: {warning}" for warning in self.warnings]
        sizes = []
        if self.data:
            sizes = [f"{len(self.data.utterances):,} utterances", f"{len({*self.data.speakers.values()}):,} speakers"]
            sizes += [f"{sum(self.seconds.values()) / 60:,.1f} minutes of audio"] * bool(self.seconds)
        counts = f"{len(self.errors)} error(s), {len(self.warnings)} warning(s)"
        return "\n".join([*lines, f"{counts} in {', '.join(sizes)}" if sizes else counts])


def find_problems(path: Path | str, options: AudioOptions | None = None, thorough: bool = True) -> Findings:
    """Check the lists of a data directory. Like problems are counted together.

    If `thorough`, all its audio is read, and every utterance must have a transcript.
    """
    found = Findings()
    try:
        found.data = data = read_data_dir(path, found.errors)
    except UserError as error:
        found.errors.append(error)
        return found
    _check_text(data, found)
    if thorough and found.transcripts is not None:
        check_transcribed(data, found.errors)
    if thorough:
        _check_audio(data, options or AudioOptions(), found)
    found.errors = _grouped(found.errors)
    return found


def check_transcribed(data: DataDir, problems: list[UserError] | None = None) -> None:
    """Raise an error, or add it to `problems`, if some utterances have no line in `text`."""
    if missing := [utterance.id for utterance in data.utterances if utterance.id not in data.transcripts]:
        folded = {name.casefold() for name in data.transcripts}
        remedy = "Add a line for each; an id alone is an empty transcript."
        if all(name.casefold() in folded for name in missing):
            remedy = "The ids differ in letter case only: spell them alike."
        problem = f"{len(missing)} utterance(s) have no transcript: {some(missing)}"
        report(UserError(problem, remedy, data.path / "text"), problems)


def _check_text(data: DataDir, found: Findings) -> None:
    path = data.path / "text"
    if not data.has_text:
        found.warnings.append(UserError("has no file 'text'", "It can be decoded, but not trained on.", data.path))
        return
    try:
        found.transcripts = data.transcripts = read_transcripts(path, found.errors)
    except UserError as error:
        found.errors.append(error)
        return
    if extra := [name for name in data.transcripts if name not in data.speakers]:
        problem = f"{len(extra)} transcript(s) have no audio: {some(extra)}"
        remedy = "Add their audio, or remove them: a score would count their words as deleted."
        found.warnings.append(UserError(problem, remedy, path, data.transcripts.lines[extra[0]]))
    if empty := [name for name, words in data.transcripts.items() if not words]:
        problem = f"{len(empty)} transcript(s) have no words: {some(empty)}"
        found.warnings.append(UserError(problem, "They stand for silence.", path, data.transcripts.lines[empty[0]]))


def _check_audio(data: DataDir, options: AudioOptions, found: Findings) -> None:
    rates: dict[str, int] = {}
    silent, commands = [], []
    for utterance in progress(data.utterances, "Reading audio"):
        if utterance.command and not options.allow_commands:
            commands.append(utterance.id)
        elif utterance.command or utterance.path:
            try:
                samples, rates[utterance.id] = read_utterance(utterance, options)
            except AudioError as error:
                found.errors.append(error)
                continue
            found.seconds[utterance.id] = len(samples) / rates[utterance.id]
            if not samples.any():
                silent.append(utterance.id)
    listing = data.path / "wav.scp"
    if commands:
        problem = f"{len(commands)} utterance(s) come from shell commands: {some(commands)}"
        found.errors.append(UserError(problem, "If you trust the file, let them run with --allow-commands.", listing))
    if silent:
        problem = f"{len(silent)} utterance(s) are digital silence: {some(silent)}"
        found.warnings.append(UserError(problem, "Check the recordings, the segments and --channel.", listing))
    if len(counts := Counter(rates.values())) > 1:
        example = {rate: name for name, rate in reversed(rates.items())}
        listed = some(f"{count} at {rate} Hz (such as {example[rate]})" for rate, count in counts.most_common())
        remedy = f"Set `sample_rate: {min(counts)}` or lower in the front end, and the rest is resampled."
        found.warnings.append(UserError(f"the sample rates are mixed: {listed}", remedy, listing))


def _grouped(errors: list[UserError]) -> list[UserError]:
    """Each error once. Many with one remedy become a few examples and a count."""
    by_remedy: dict[str, list[UserError]] = {}
    for error in {str(error): error for error in errors}.values():
        by_remedy.setdefault(error.remedy, []).append(error)
    grouped = []
    for remedy, alike in by_remedy.items():
        grouped += alike[:_EXAMPLES]
        if rest := alike[_EXAMPLES:]:
            places = some((f"{error.path}:{error.line}" if error.line else error.path for error in rest), _EXAMPLES)
            grouped.append(UserError(f"{len(rest)} more of that kind, {len(alike)} in all: {places}", remedy))
    return grouped
