"""The three sentences that open RESULTS.md: the corpus, what was found on it, and how sure that is."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dbnasr.audio.utterance import names_speakers
from dbnasr.experiments.compare.language import several, system_specs
from dbnasr.experiments.compare.layout import headline_columns, short_column
from dbnasr.experiments.compare.task import Task
from dbnasr.report.details import counted
from dbnasr.scoring.pairing import PairedTest, Place
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import difference_texts, method, rate, rate_range, training_scope, verdict
from dbnasr.support.errors import listed

MAX_NAMED = 3  # systems in a sentence; the table marks them all
_ROLE_NAMES = ("train", "training", "test", "data", "all", "recordings")  # of folders, which say nothing of the corpus


def opening(task: Task, table: Table) -> str:
    accuracy = task.plan.spec.accuracy
    columns = headline_columns(task)
    rivals = [name for name in system_specs(task.spec) if name != table.baseline and name not in task.matched.values()]
    tests = {}
    for place, test in table.against_baseline.items():
        if place.system in rivals and place.condition in columns:
            tests[_label(task, place, len(columns))] = test
    if not tests:
        return _opening_of_one_system(task, table, columns)

    subject = f"{listed(rivals)} {_verb(rivals)}" if len(rivals) <= MAX_NAMED else "the systems below are"
    setting = f"On {corpus_name(task)}, {subject} compared with {table.baseline} {_speech(task, table, columns[0])}."
    leader = tests[_leader(tests)]
    return " ".join([setting, finding(tests, table.baseline, accuracy), _certainty(leader, table, accuracy)])


def corpus_name(task: Task) -> str:
    """The plan's `corpus`, or else the name of the data's folder."""
    if task.spec.corpus:
        return task.spec.corpus
    path = Path(several(task.spec.data or task.spec.train)[0]).absolute()
    if path.is_relative_to(task.plan.output / "given"):
        return "the given speech"
    if path.name.lower() in _ROLE_NAMES and path.parent != Path.cwd():
        return f"{path.parent.name}/{path.name}" if path.parent.name.lower() in _ROLE_NAMES else path.parent.name
    return path.name


def finding(tests: Mapping[str, PairedTest], baseline: str, accuracy: bool) -> str:
    """One sentence on the tests against the baseline, which are named as it should name them."""
    leader = _leader(tests)
    test = tests[leader]
    first, second = (rate(wer, accuracy) for wer in test.wers)
    figures = f"{'an accuracy' if accuracy else 'a WER'} of {first}% against {second}%"
    if test.other.system != baseline:
        figures += f" for {test.other.system}"
    better = [name for name in tests if verdict(tests[name]) == "better" and name != leader]
    worse = [name for name in tests if verdict(tests[name]) == "worse" and name != leader]

    if len(tests) == 1:
        if verdict(test) == "no difference shown":
            return f"No difference is shown: {leader} has {figures}."
        return f"It is {verdict(test)}, with {figures}."
    if len(worse) == len(tests) - 1 and verdict(test) == "worse":
        return f"Every one is worse, and the closest is {leader}, with {figures}."
    if verdict(test) == "better":
        clauses = [f"The {'largest' if better else 'only'} gain is that of {leader}, with {figures}"]
    else:
        clauses = [f"None is shown to be better, and the closest is {leader}, with {figures}"]
    if max(len(better), len(worse)) > MAX_NAMED:
        kinds = [kind for kind, names in {"other gains": better, "losses": worse}.items() if names]
        return f"{clauses[0]}; the table marks the {listed(kinds)}."
    if better:
        clauses.append(f"{listed(better)} {_verb(better)} better too")
    if worse:
        clauses.append(f"{listed(worse)} {_verb(worse)} worse")
    return "; ".join(clauses) + "."


def _leader(tests: Mapping[str, PairedTest]) -> str:
    """The largest gain that is significant; failing that the best of the undecided, or else the smallest loss."""
    order = ["better", "no difference shown", "worse"]
    return min(tests, key=lambda name: (order.index(verdict(tests[name])), tests[name].difference.estimate.value))


def _certainty(test: PairedTest, table: Table, accuracy: bool) -> str:
    _, interval = difference_texts(test, accuracy)
    sentence = f"The difference has a 95% interval of {interval} points"
    if verdict(test) == "no difference shown":
        if test.difference.p_value < LEVEL:
            sentence += ", but among so many tests it may be chance"
        else:
            sentence += f", and one of under {test.detectable:.1f} could have been missed"
    scope = training_scope([table.results[test.place], table.results[test.other]])
    return f"{sentence}; {scope}." if scope else f"{sentence}."


def _opening_of_one_system(task: Task, table: Table, columns: list[str]) -> str:
    accuracy = task.plan.spec.accuracy
    places = [Place(table.baseline, name) for name in columns if Place(table.baseline, name) in table.results]
    results = [table.results[place] for place in places]
    figures = []
    for place, result in zip(places, results, strict=True):
        where = f" in {short_column(task, place.condition)}" if len(places) > 1 else ""
        figures.append(f"{rate(result.wer, accuracy)}%{where}")
    intervals = [rate_range(table.intervals[place], accuracy) for place in places]
    certainty = f"The 95% {'intervals are' if len(places) > 1 else 'interval is'} {listed(intervals)}"
    certainty += f", {method(results, table.by)}"
    scope = training_scope(results)
    return (
        f"On {corpus_name(task)}, {table.baseline} is tested {_speech(task, table, columns[0])}. "
        f"Its {'word accuracy' if accuracy else 'WER'} is {listed(figures)}. "
        + (f"{certainty}; {scope}." if scope else f"{certainty}.")
    )


def _speech(task: Task, table: Table, column: str) -> str:
    """What was tested, in the first column that a system has."""
    result = next(result for place, result in table.results.items() if place.condition == column)
    text = f"on {counted(result.runs[0].counts.words, 'word')}"
    if names_speakers(task.speech.tested):
        speakers = {utterance.speaker for utterance in task.speech.tested}
        text += f" by {counted(len(speakers), 'speaker' if task.spec.same_speakers else 'unseen speaker')}"
    return text


def _label(task: Task, place: Place, columns: int) -> str:
    return f"{place.system} ({short_column(task, place.condition)})" if columns > 1 else place.system


def _verb(subjects: Sequence[str]) -> str:
    return "are" if len(subjects) > 1 else "is"
