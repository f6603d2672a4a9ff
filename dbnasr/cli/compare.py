"""`dbnasr compare`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.audio.utterance import AudioOptions
from dbnasr.cli import options
from dbnasr.cli.audio_options import audio_options
from dbnasr.support import bounds


@click.command()
@click.argument("topologies", type=options.TOPOLOGY, nargs=-1, metavar="[[NAME=]TOPOLOGY]...")
@options.output
@click.option("--data", type=options.PATH, help="Recordings in any layout that `prepare` reads, to be tested in folds.")
@click.option("--folds", type=options.within(bounds.FOLDS), metavar="K", help="Folds by speaker.  [default: 5]")
@click.option("--train", type=options.PATH, help="In place of --data: what to train on.")
@click.option("--test", type=options.PATH, help="With --train: other speakers, to test on.")
@click.option("--dev", type=options.PATH, help="With --train: speakers to tune on.  [default: a fifth of training's]")
@options.speaker_pattern
@click.option("--front-end", type=options.FRONT_END, help="The features.  [default: those of the data, or else mfcc]")
@options.lexicon
@options.unknown
@options.normalisation
@options.lm
@options.grammar
@click.option("--hide", multiple=True, metavar="NAME", help="Also test with this variable hidden. May be repeated.")
@click.option(
    "--runs", type=options.within(bounds.RUNS), help="Training runs of each system in each fold.  [default: 3]"
)
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY.PATH=VALUE", help="Override an entry of every topology."
)
@click.option("--from-baseline", is_flag=True, help="Start every system from the alignment of a trained baseline.")
@click.option("--rescore", is_flag=True, help="Let every system rescore the baseline's lattices.")
@click.option("--plan", type=options.PATH, help="A YAML file that describes the experiment. Flags replace its keys.")
@click.option("--task", "only", multiple=True, metavar="NAME", help="Only this task of the plan. May be repeated.")
@options.table_format
@options.seed
@audio_options
@options.parallel
def command(
    topologies: tuple[str, ...],
    output: Path,
    plan: Path | None,
    overrides: tuple[str, ...],
    form: str,
    audio: AudioOptions,
    jobs: int | None,
    scheduler: str | None,
    **keys: Any,
) -> None:
    """Find out whether one topology is better than another.

    The first is the baseline. Each is trained to convergence, several times, and tested on speakers that it has not
    heard. Where a rival has more parameters, a baseline of its size is added. Connected speech gets a bigram, and each
    system its own weights. OUTPUT is a folder, which gets RESULTS.md and report.html. Run again, or with one more
    topology, the command does only what is missing.

    \b
    Examples:
      dbnasr compare hmm.yaml energy.yaml --data recordings --front-end front.yaml --hide energy -o exp
      dbnasr compare phones mine.yaml --train data/train --test data/test --lexicon data/lexicon.txt -o exp
      dbnasr compare --plan plan.yaml -o exp
    """
    from dbnasr.experiments.compare.plan import Plan, name_topologies
    from dbnasr.experiments.compare.run import compare
    from dbnasr.support.parallel import open_executor

    # Only a flag that was typed replaces the plan's key.
    typed_keys = {key: value for key, value in keys.items() if options.was_given(key)}
    planned = Plan(plan, output, name_topologies(topologies), overrides, **typed_keys)
    with open_executor(jobs, scheduler) as executor:
        click.echo(compare(planned, executor, audio).rendered(form), nl=False)
