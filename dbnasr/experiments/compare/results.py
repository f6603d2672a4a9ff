"""What an experiment found: its table, RESULTS.md and the report."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from itertools import product

from dbnasr.audio.utterance import names_speakers
from dbnasr.experiments.compare.findings import claims_summary, summaries
from dbnasr.experiments.compare.language import assignments
from dbnasr.experiments.compare.layout import claims_of, layout_of, means_of, specs_of
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.compare.trials import column
from dbnasr.report.details import counted
from dbnasr.report.page.whole import write_report
from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.grid import Block, Grid, as_markdown
from dbnasr.scoring.layout_file import write_layout
from dbnasr.scoring.pairing import PairedTest, Place
from dbnasr.scoring.render import overview_grid, render_blocks, render_table, table_blocks
from dbnasr.scoring.statistics import LEVEL
from dbnasr.scoring.table import build_table
from dbnasr.scoring.verdicts import caveats, claim_verdict, difference_texts, method, rate, verdict_sentences
from dbnasr.support.atomic import write_text

# Up to so many tests get a sentence each, on the page and in the terminal. More are summed up.
ON_PAGE, IN_TERMINAL = 4, 20
_MEASURED = "Measured: both sides, and the 95% interval of their difference."


class Results:
    def __init__(self, plan: Plan, tasks: list[Task]) -> None:
        self.plan, self.tasks, self.layout, self.accuracy = plan, tasks, layout_of(plan, tasks), plan.spec.accuracy
        self.table = build_table(read_experiment(plan.output, caseless=self.layout.caseless), self.layout)
        pooled = {name for parts in self.table.means.values() for name in parts}
        # What a glance should take in: the columns of each condition that no mean sums up, and the means.
        groups = {column(task.name, name): own for task in tasks for name, own in task.columns().items()}
        groups |= {name: [name] for task in tasks for name in means_of(task)}
        self.groups = {name: own for name, own in groups.items() if not pooled.issuperset(own)}

    def write(self) -> None:
        folder = self.plan.output
        write_layout(folder, self.layout)
        write_text(folder / "RESULTS.md", self._page())
        write_report(folder, folder / "report.html", self.table, accuracy=self.accuracy)

    def rendered(self, form: str = "text") -> str:
        """As `dbnasr table` prints it, and at the end what was found."""
        if form in ("json", "csv") or len(self.table.against_baseline) <= IN_TERMINAL:
            return render_table(self.table, form, self.accuracy, len(self.table.results) > 8, verdicts=True)
        return render_blocks([*table_blocks(self.table, self.accuracy, brief=True), *self._summaries()], form)

    def _page(self) -> str:
        """The findings first, then one table, the claims, and how it was done."""
        table, spec = self.table, self.plan.spec
        shown = replace(table, conditions=[name for own in self.groups.values() for name in own])
        blocks: list[Block] = [*table.notes, *self._findings(), *caveats(table)]
        grid = overview_grid(shown, self.accuracy)
        blocks += [replace(grid, header=list(map(self._short, grid.header))), self._key()]
        sections = [f"# {spec.title or 'Comparison'}\n", as_markdown(blocks)]
        if table.claims:
            sections += ["## Claims\n", as_markdown([self._claims(), _MEASURED])]
        sections += ["## Method\n", *([spec.about.strip() + "\n"] if spec.about else [])]
        if lines := [f"- `{name}`: {own.about.strip()}\n" for name, own in specs_of(self.tasks).items() if own.about]:
            sections.append("".join(lines))
        closing = f"Each system has {counted(spec.runs, 'training run')}. Written by dbnasr {version('dbnasr')}."
        return "\n".join([*sections, as_markdown([*map(_method, self.tasks), closing])])

    def _findings(self) -> Iterator[str]:
        table = self.table
        if not table.against_baseline:
            for place, result in table.results.items():
                low, high = (rate(end, self.accuracy) for end in sorted(table.intervals[place], reverse=self.accuracy))
                figure = f"{'accuracy' if self.accuracy else 'WER'} {rate(result.wer, self.accuracy)}%"
                yield f"{place.system} ({place.condition}): {figure}, 95% interval {low} to {high}."
        elif len(table.against_baseline) <= ON_PAGE:
            yield from verdict_sentences(table, self.accuracy).values()
        else:
            yield from self._summaries()
        if claims := [[verdict for _, verdict in rows] for rows in self._claim_rows().values()]:
            yield claims_summary(claims)

    def _short(self, name: str) -> str:
        """Of a column: a task that stands alone need not be named."""
        return name.removeprefix(f"{self.tasks[0].name}-") if len(self.tasks) == 1 else name

    def _summaries(self) -> Iterator[str]:
        added = {name for task in self.tasks for name in task.matched.values()}
        conditions = defaultdict[str, dict[str, PairedTest]](dict)
        for (name, columns), (place, test) in product(self.groups.items(), self.table.against_baseline.items()):
            if place.condition in columns and place.system not in added:
                way = place.condition.removeprefix(name).lstrip("-")
                conditions[self._short(name)][str(Place(place.system, way))] = test
        return summaries(conditions, self.accuracy)

    def _key(self) -> str:
        table = self.table
        text = "Word accuracy in percent." if self.accuracy else "WER in percent."
        if table.against_baseline:
            text += f" (+) is better and (-) worse than {table.baseline}"
            text += ", or than a baseline of the system's own size where that does better" * bool(table.matched)
            text += f", at p below {LEVEL} {method(table.results.values(), table.by)}, with Holm's correction."
        return text + " The report has each column that a mean pools." * bool(table.means)

    def _claims(self) -> Grid:
        rows = self._claim_rows()
        cells = [[*(("", "") if at else head), *row] for head, own in rows.items() for at, row in enumerate(own)]
        return Grid(["Claim", "Published", "Measured", "Verdict"], cells, labels=4).without_empty_columns()

    def _claim_rows(self) -> dict[tuple[str, str], list[list[str]]]:
        """By a claim's sentence and its published figures: what each test measured, and its verdict."""
        rows: dict[tuple[str, str], list[list[str]]] = defaultdict(list)
        for task in self.tasks:
            for spec, claim in claims_of(task):
                for test in self.table.claims[claim]:
                    case = ", ".join(filter(None, [task.name * (len(self.tasks) > 1), test.case]))
                    sides = " against ".join(rate(wer, self.accuracy) for wer in test.wers)
                    measured = f"{case}{': ' * bool(case)}{sides} ({difference_texts(test, self.accuracy)[1]})"
                    rows[spec.claim, spec.published or ""].append([measured, claim_verdict(claim, test)])
        return rows


def _method(task: Task) -> str:
    speech, fold = task.speech, task.folds[task.baseline.front_end][0]
    text = f"{len(speech.tested):,} utterances"
    if names_speakers(speech.tested):
        text += f" of {counted(len({utterance.speaker for utterance in speech.tested}), 'speaker')}"
    if speech.groups:
        text += f", each tested once, in {len(speech.groups)} folds."
    else:
        text += f" are tested, after training on {len(speech.train.utterances):,}."
    if fold.training.lm:
        text += f" The language model is {'given' if speech.task.lm else 'estimated from the training transcripts'}."
    if fold.development:
        whom = "a fifth of the training speakers, held out"
        if speech.dev:
            whom = "the development set"
        elif speech.has_one_training_speaker:
            whom = "a fifth of the training speech, held out"
        if speech.task.dev_condition:
            whom += f", in {speech.task.dev_condition}"
        chosen = ["language-model weight and word penalty"] * fold.tuned + list(_choices(task))
        text += f" Chosen for each system on {whom}: {'; '.join(chosen)}."
    if speech.task.beam:
        text += f" The beam is {speech.task.beam:g}."
    if speech.task.from_baseline:
        text += " Every system, the baseline too, starts from the alignment of a first training of the baseline."
    if speech.task.rescore:
        text += " Every system, the baseline too, rescores the lattices of the baseline's first pass."
    if changes := [*assignments(speech.task.set), *task.plan.overrides]:
        text += f" Set for all: {', '.join(changes)}."
    return f"{task.name}: {text}" if task.name else text


def _choices(task: Task) -> Iterator[str]:
    """Each key, with the values that won for each system, in any fold."""
    wins = defaultdict[str, dict[str, dict[str, None]]](dict)
    for system in task.systems:
        for candidate in sorted(number for (name, _), number in task.chosen.items() if name == system.name):
            for key, _, value in (text.partition("=") for text in system.candidates[candidate]):
                wins[key].setdefault(system.name, {})[value] = None
    for key, systems in wins.items():
        listed = ", ".join(f"{' or '.join(values)} for {name}" for name, values in systems.items())
        yield f"{key} ({listed})"
