"""How a plan's table is set out: its rows, columns, means and claims."""

from collections import defaultdict
from collections.abc import Iterator

from dbnasr.audio.utterance import names_speakers
from dbnasr.experiments.compare.language import ClaimSpec, SystemSpec, system_specs
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.systems import REDUCED
from dbnasr.experiments.compare.task import Task
from dbnasr.experiments.compare.trials import column
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.result import Result
from dbnasr.scoring.score import score
from dbnasr.scoring.table import Claim, TableLayout, build_table
from dbnasr.support.errors import UserError, listed


def check_layout(plan: Plan, tasks: list[Task]) -> None:
    """Set out a table of stand-ins, so that a misspelt name in a claim or a mean is found before the work."""
    columns = layout_of(plan, tasks).conditions or []
    for name in columns:
        if columns.count(name) > 1:
            raise UserError(f"two columns would be called '{name}'", "Rename a condition.", plan.config.path)
    stand_in = Result([score({"u": ["word"]}, {"u": []})])
    for task in tasks:
        results = dict.fromkeys(task.places(), stand_in)
        means = means_of(task)
        _try(task, ("means",), results, TableLayout(means=means))
        for index, (_, claim) in enumerate(claims_of(task)):
            _try(task, ("claims", index), results, TableLayout(means=means, claims=[claim]))


def layout_of(plan: Plan, tasks: list[Task]) -> TableLayout:
    baselines = list(dict.fromkeys(task.baseline.name for task in tasks))
    if len(baselines) > 1:
        problem = f"the tasks begin with different systems: {', '.join(baselines)}"
        raise plan.config.error(("tasks",), problem, "Give the baseline one name in all.")
    larger_baselines = [name for task in tasks for name in task.matched.values()]
    rows = [place.system for task in tasks for place in task.places()]
    return TableLayout(
        systems=list(dict.fromkeys([*baselines, *larger_baselines, *rows])),
        conditions=[name for task in tasks for name in all_columns(task)],
        means={name: parts for task in tasks for name, parts in means_of(task).items()},
        published=published_figures(tasks),
        notes=_notes(tasks),
        claims=[claim for task in tasks for _, claim in claims_of(task)],
        matched={place: larger for task in tasks for place, larger in _matched(task)},
        caseless=[name for task in tasks if task.spec.ignore_case for name in all_columns(task)],
    )


def all_columns(task: Task) -> list[str]:
    """Those that are decoded, and so not the means."""
    return [name for names in task.columns().values() for name in names]


def headline_columns(task: Task) -> list[str]:
    """What a glance should take in: the columns of each condition that no mean sums up, and the means."""
    means = means_of(task)
    pooled = {name for parts in means.values() for name in parts}
    unpooled = [name for names in task.columns().values() if not pooled.issuperset(names) for name in names]
    return [*unpooled, *means]


def short_column(task: Task, name: str) -> str:
    """A column's name without its task's."""
    if not task.name:
        return name
    return "observed" if name == task.name else name.removeprefix(f"{task.name}-")


def means_of(task: Task) -> dict[str, list[str]]:
    means = task.spec.means or {}
    return {column(task.name, name): [_column(task, part) for part in parts] for name, parts in means.items()}


def claims_of(task: Task) -> Iterator[tuple[ClaimSpec, Claim]]:
    """Each as the plan has it, and under the names of the table."""

    first_condition = next(iter(task.speech.conditions))

    def side(text: str) -> str:
        system, _, name = text.partition("/")
        return f"{system}/{_column(task, name or first_condition)}"

    for spec in task.spec.claims or ():
        text = f"{spec.claim} ({task.name})" if len(task.plan.tasks) > 1 else spec.claim
        yield spec, Claim(text, side(spec.system), spec.relation, side(spec.than))


def specs_of(tasks: list[Task]) -> dict[str, SystemSpec]:
    """Each row, as the first task that has it describes it."""
    specs: dict[str, SystemSpec] = {}
    for task in tasks:
        for name, spec in system_specs(task.spec).items():
            specs.setdefault(name, spec)
    return specs


def published_figures(tasks: list[Task]) -> dict[Place, str]:
    return {Place(name): spec.published for name, spec in specs_of(tasks).items() if spec.published}


def _matched(task: Task) -> Iterator[tuple[Place, str]]:
    """The results that meet a larger baseline. A reduced model has lost its further parameters, and does not."""
    reduced = {column(task.name, condition, REDUCED) for condition in task.speech.conditions}
    for name in [*all_columns(task), *means_of(task)]:
        if name not in reduced:
            for rival, larger in task.matched.items():
                yield Place(rival, name), larger


def _column(task: Task, name: str) -> str:
    """The table's name for a column, which a plan names without its task."""
    return column(task.name, "" if name == "observed" and name not in task.speech.conditions else name)


def _try(task: Task, keys: tuple[str | int, ...], results: dict[Place, Result], layout: TableLayout) -> None:
    try:
        build_table(results, layout)
    except UserError as error:
        raise task.plan.error(task.name, keys, error.problem, error.remedy) from None


def _notes(tasks: list[Task]) -> list[str]:
    """Each once, with the tasks that it concerns."""
    names_by_note = defaultdict(list)
    for task in tasks:
        for note in _notes_on(task):
            names_by_note[note].append(task.name)
    return [f"In {listed(names)}, {note}" if any(names) else f"Here {note}" for note, names in names_by_note.items()]


def _notes_on(task: Task) -> Iterator[str]:
    if task.spec.same_speakers:
        yield "the test speakers may be heard in training."
    elif not names_speakers(task.speech.train.utterances):
        yield "no speakers are named, so a test voice may be heard in training."
    if task.unmatched:
        yield f"{task.baseline.name} cannot be enlarged, and is smaller than {', '.join(task.unmatched)}."
    yield from task.speech.notes()
