"""What an experiment found: its table, RESULTS.md and the report."""

from dbnasr.experiments.compare.findings import opening
from dbnasr.experiments.compare.layout import layout_of
from dbnasr.experiments.compare.page import results_page
from dbnasr.experiments.compare.plan import Plan
from dbnasr.experiments.compare.task import Task
from dbnasr.report.page.whole import write_report
from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.layout_file import write_layout
from dbnasr.scoring.render import render_blocks, render_table, table_blocks
from dbnasr.scoring.table import build_table
from dbnasr.support.atomic import write_text

MAX_SENTENCES = 20  # In the terminal, up to so many tests get a sentence each. More are summed up.
MAX_DETAILED_RESULTS = 8  # More get the overview alone.


class Results:
    def __init__(self, plan: Plan, tasks: list[Task]) -> None:
        self.plan = plan
        self.tasks = tasks
        self.accuracy = plan.spec.accuracy
        self.layout = layout_of(plan, tasks)
        self.table = build_table(read_experiment(plan.output, caseless=self.layout.caseless), self.layout)

    def write(self) -> None:
        folder = self.plan.output
        write_layout(folder, self.layout)
        write_text(folder / "RESULTS.md", results_page(self.plan, self.tasks, self.table))
        write_report(folder, folder / "report.html", self.table, accuracy=self.accuracy)

    def rendered(self, form: str = "text") -> str:
        """As `dbnasr table` prints it, and at the end what was found."""
        if form in ("json", "csv") or len(self.table.against_baseline) <= MAX_SENTENCES:
            brief = len(self.table.results) > MAX_DETAILED_RESULTS
            return render_table(self.table, form, self.accuracy, brief, verdicts=True)
        openings = [opening(task, self.table) for task in self.tasks]
        return render_blocks([*table_blocks(self.table, self.accuracy, brief=True), *openings], form)
