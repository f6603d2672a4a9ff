"""`python -m benchmarks.ngram`: estimating and loading n-grams, as docs/speed.md reports them."""

import math
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import click

from benchmarks.bench import whole
from benchmarks.timing import Cost, run
from dbnasr.lm.arpa import read_arpa
from dbnasr.lm.estimation import perplexity
from dbnasr.lm.sentences import read_sentences

PATH = click.Path(exists=True, path_type=Path)
PRUNE = 8.2e-8  # gives the novels' trigram about 1.5 million n-grams
MADE_UP_WORDS = 120_000  # bring the novels' own words past 200,000
_LOAD = "import sys; from dbnasr.lm.arpa import read_arpa; read_arpa(sys.argv[1])"


@click.command()
@click.argument("prose", type=PATH)
@click.argument("lexicon", type=PATH)
@click.argument("data", type=PATH)
@click.argument("others", type=PATH, nargs=-1)
def main(prose: Path, lexicon: Path, data: Path, others: tuple[Path, ...]) -> None:
    """Estimate a pruned trigram over LEXICON's words, and a whole 4-gram, from the folder PROSE.

    Prints their costs and their perplexity on DATA's transcripts, and the same for OTHERS, which are ARPA files. With
    the package kenlm installed, it compares the sentences' probabilities with KenLM's.
    """
    sentences = list(read_sentences(data, "transcripts"))
    with tempfile.TemporaryDirectory(prefix="dbnasr-bench-") as name:
        folder, os.environ["XDG_CACHE_HOME"] = Path(name), name
        (folder / "lexicon").write_text("".join(f"WORD{number} a\n" for number in range(MADE_UP_WORDS)))
        settings = {
            folder / "trigram.arpa": ("--order", 3, "--vocabulary", lexicon, "--prune", PRUNE),
            folder / "4-gram.arpa": ("--order", 4, "--lexicon", folder / "lexicon"),
        }
        for path in [*others, *settings]:
            click.echo(path.name)
            if path in settings:
                _show("train-lm", whole("train-lm", prose, "--prose", *settings[path], "-o", path))
            for work in "first load", "second load":
                _show(work, run(sys.executable, "-c", _LOAD, path))
            model = read_arpa(path)
            click.echo(f"  {len(model.vocabulary):,} words, {len(model.automaton.words):,} n-grams")
            click.echo(f"  {perplexity(model, sentences)}")
            if find_spec("kenlm") and model.unknown >= 0:
                import kenlm

                theirs = kenlm.Model(str(path))
                worst = max(abs(model.log_probability(s) - math.log(10) * theirs.score(" ".join(s))) for s in sentences)
                click.echo(f"  largest difference from KenLM in a sentence's log probability: {worst:.1e}")


def _show(work: str, cost: Cost) -> None:
    click.echo(f"  {work}: {cost.cpu:.1f} s of CPU, {cost.megabytes:,.0f} MB")


if __name__ == "__main__":
    main(prog_name="python -m benchmarks.ngram")
