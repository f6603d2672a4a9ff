"""What an experiment found: its table, RESULTS.md and the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from statistics import median

from dbnasr.corpus.utterance import names_speakers
from dbnasr.evaluation.experiment import read_experiment
from dbnasr.evaluation.grid import Block, Grid, as_markdown
from dbnasr.evaluation.layout_file import write_layout
from dbnasr.evaluation.render import overview_grid, overview_key, render_table
from dbnasr.evaluation.result import Result
from dbnasr.evaluation.score import score
from dbnasr.evaluation.statistics import LEVEL
from dbnasr.evaluation.table import Claim, Layout, Place, Table, build_table
from dbnasr.evaluation.verdicts import caveats, claim_verdict, p_text, rate, verdict, verdict_sentences
from dbnasr.plots.factorisation import counted
from dbnasr.plots.report.page import write_report
from dbnasr.support.atomic import write_text
from dbnasr.support.config import Keys
from dbnasr.support.errors import UserError
from dbnasr.workflows.compare.plan import ClaimSpec, Plan, SystemSpec, several
from dbnasr.workflows.compare.task import Task

FEW = 8  # results, each of which can have a line of its own and still be read at a glance


@dataclass
class Results:
    table: Table
    accuracy: bool

    def rendered(self, form: str = "text") -> str:
        """As `dbnasr table` prints it, and at the end a sentence for each result."""
        return render_table(self.table, form, self.accuracy, len(self.table.results) > FEW, verdicts=True)


def check_layout(plan: Plan, tasks: list[Task]) -> None:
    """Set out a table of stand-ins, so that a misspelt name in a claim or a mean is found before the work."""
    columns = [name for task in tasks for name in task.columns()]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise UserError(f"two columns would be called '{twice[0]}'", "Rename a condition.", plan.config.path)
    stand_ins = {
        place: Result([score({task.name: ["word"]}, {task.name: []})]) for task in tasks for place in task.places()
    }
    layout = _layout(plan, tasks)
    trials: list[tuple[Keys, list[Claim]]] = [(("means",), [])]
    trials += [(("claims", index), [claim]) for index, claim in enumerate(layout.claims)]
    for keys, layout.claims in trials:
        try:
            build_table(stand_ins, layout)
        except UserError as error:
            raise plan.config.error(keys, error.problem, error.remedy) from None


def write_results(plan: Plan, tasks: list[Task]) -> Results:
    layout, accuracy = _layout(plan, tasks), plan.spec.accuracy
    write_layout(plan.output, layout)
    table = build_table(read_experiment(plan.output), layout)
    write_text(plan.output / "RESULTS.md", _page(plan, tasks, table))
    write_report(plan.output, plan.output / "report.html", layout, accuracy=accuracy)
    return Results(table, accuracy)


def _layout(plan: Plan, tasks: list[Task]) -> Layout:
    baselines = list(dict.fromkeys(task.baseline.name for task in tasks))
    if len(baselines) > 1:
        problem = f"the tasks begin with different systems: {', '.join(baselines)}"
        raise plan.config.error(("tasks",), problem, "Give the baseline one name in all.")
    published: dict[Place, str] = {}
    for name, spec in _specs(tasks).items():
        figures = {"": spec.published} if isinstance(spec.published, str) else spec.published or {}
        published |= {Place(name, column): figure for column, figure in figures.items()}
    added = [name for task in tasks for name in task.matched.values()]
    return Layout(
        systems=list(dict.fromkeys([*baselines, *added, *(place.system for task in tasks for place in task.places())])),
        conditions=[name for task in tasks for name in task.columns()],
        means=plan.spec.means,
        published=published,
        notes=[note for task in tasks for note in _notes(task)],
        claims=list(map(_claim, plan.spec.claims)),
        matched={rival: larger for task in tasks for rival, larger in task.matched.items()},
    )


def _claim(spec: ClaimSpec) -> Claim:
    return Claim(spec.claim, spec.system, spec.relation, spec.than)


def _specs(tasks: list[Task]) -> dict[str, SystemSpec]:
    pairs = (pair for task in reversed(tasks) for pair in (task.speech.task.systems or {}).items())
    return {name: spec for name, spec in pairs if isinstance(spec, SystemSpec)}


def _notes(task: Task) -> Iterator[str]:
    where = f"In {task.name}, " if task.name else "Here "
    if task.speech.task.same_speakers:
        yield f"{where}the test speakers may be heard in training."
    elif not names_speakers(task.speech.train.utterances):
        yield f"{where}no speakers are named, so a test voice may be heard in training."


def _page(plan: Plan, tasks: list[Task], table: Table) -> str:
    """The findings first, then one table, the claims, and how it was done."""
    accuracy = plan.spec.accuracy
    blocks: list[Block] = [*table.notes, *_findings(table, accuracy)]
    blocks += [overview_grid(table, accuracy), overview_key(table, accuracy), *caveats(table)]
    sections = [f"# {plan.spec.title or 'Comparison'}\n", as_markdown(blocks)]
    if plan.spec.claims:
        sections += ["## Claims\n", as_markdown([_claim_grid(plan, table)])]
    sections += ["## Method\n", *([plan.spec.about.strip() + "\n"] if plan.spec.about else [])]
    lines = [f"`{name}`: {spec.about.strip()}" for name, spec in _specs(tasks).items() if spec.about]
    sections += ["".join(f"- {line}\n" for line in lines)] * bool(lines)
    method = [*map(_method, tasks), f"Each system has {counted(plan.spec.runs, 'training run')}."]
    return "\n".join([*sections, as_markdown([*method[:-1], f"{method[-1]} Written by dbnasr {version('dbnasr')}."])])


def _findings(table: Table, accuracy: bool) -> Iterator[str]:
    """A sentence for each test if they are few, and otherwise for each column that no mean sums up."""
    if not table.against_baseline:
        for place, result in table.results.items():
            low, high = (rate(end, accuracy) for end in sorted(table.intervals[place], reverse=accuracy))
            figure = f"{'accuracy' if accuracy else 'WER'} {rate(result.wer, accuracy)}%"
            yield f"{place.system} ({place.condition}): {figure}, 95% interval {low} to {high}."
    if len(table.against_baseline) <= FEW:
        yield from verdict_sentences(table, accuracy).values()
        return
    pooled = {name for parts in table.means.values() for name in parts}
    for column in (name for name in table.conditions if name not in pooled):
        if tests := [test for place, test in table.against_baseline.items() if place.condition == column]:
            groups = {
                kind: [test.place.system for test in tests if verdict(test) == kind] for kind in ("better", "worse")
            }
            parts = [f"{kind} than the baseline: {', '.join(names)}" for kind, names in groups.items() if names]
            if rest := len(tests) - sum(map(len, groups.values())):
                parts.append(f"no difference shown for {counted(rest, 'other system' if parts else 'system')}")
            usual = median(test.difference.estimate.detectable(LEVEL / test.family) for test in tests)
            yield f"In {column}, {'; '.join(parts)}. A difference of about {usual:.1f} points could have been shown."


def _claim_grid(plan: Plan, table: Table) -> Grid:
    rows = []
    for spec in plan.spec.claims:
        for index, test in enumerate(table.claims[_claim(spec)]):
            figures = f"{' against '.join(rate(wer, plan.spec.accuracy) for wer in test.wers)}, p {p_text(test)}"
            head = ["", ""] if index else [spec.claim, spec.published or ""]
            rows.append([*head, f"{test.case}: {figures}" if test.case else figures, claim_verdict(_claim(spec), test)])
    return Grid(["Claim", "Published", "Measured", "Verdict"], rows, labels=4).without_empty_columns()


def _method(task: Task) -> str:
    speech, fold = task.speech, task.folds[task.baseline.front_end][0]
    tested = [utterance for part in speech.tested for utterance in part.utterances]
    text = f"{len(tested):,} utterances"
    if names_speakers(tested):
        text += f" of {counted(len({utterance.speaker for utterance in tested}), 'speaker')}"
    if speech.groups:
        text += f", each tested once, in {len(speech.groups)} folds."
    else:
        text += f" are tested, after training on {len(speech.train.utterances):,}."
    if fold.training.lm:
        text += f" The language model is {'given' if speech.task.lm else 'a bigram of the training transcripts'}."
    if fold.development:
        chosen = ["language-model weight and word penalty"] * fold.tuned
        chosen += dict.fromkeys(key for system in task.systems for key in system.choices)
        whom = "the development set" if speech.dev else "a fifth of the training speakers, held out"
        text += f" Chosen for each system on {whom}: {', '.join(chosen)}."
    if task.matched:
        text += f" Added as baselines of equal size: {', '.join(dict.fromkeys(task.matched.values()))}."
    if changes := [*several(speech.task.set), *task.plan.overrides]:
        text += f" Set for all: {', '.join(changes)}."
    return f"{task.name}: {text}" if task.name else text
