"""`dbnasr score`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.support.bounds import SamplingUnit


@click.command()
@click.argument("ref", type=options.PATH)
@click.argument("hyp", type=options.PATH)
@options.scoring_rules
@click.option("--plain", is_flag=True, help="Both files have a sentence on each line, in the same order, and no ids.")
@options.by
@click.option("--boundaries", is_flag=True, help="Measure how far an alignment's boundaries lie from the reference's.")
@click.option("--tier", metavar="NAME", help="With --boundaries, the tier to compare.  [default: phones, or words]")
@options.as_json
def command(
    ref: Path,
    hyp: Path,
    plain: bool,
    by: SamplingUnit | None,
    boundaries: bool,
    tier: str | None,
    as_json: bool,
    **spelling: Any,
) -> None:
    """Count the word errors of hypotheses, or measure an alignment's boundaries.

    Prints the WER with its 95% interval, each speaker's errors and the commonest confusions. REF and HYP are Kaldi
    text, trn, MLF or CTM files; REF may be a data directory, or an STM file if HYP is CTM. An utterance with no
    hypothesis counts as deleted words.

    With --boundaries, each is a TextGrid, a CTM, MLF or .phn file, or a folder of them.

    \b
    Examples:
      dbnasr score data/test/text hyp.txt
      dbnasr score test.stm hyp.ctm --ignore-case --ignore-punctuation
      dbnasr score corrected alignments --boundaries
    """
    import json

    from dbnasr.scoring.boundaries import boundary_blocks, boundary_record, score_boundaries
    from dbnasr.scoring.grid import as_text
    from dbnasr.scoring.run import score_files
    from dbnasr.scoring.spelling import ScoringRules
    from dbnasr.scoring.summary import score_blocks, score_record

    if tier and not boundaries:
        raise click.UsageError("--tier goes with --boundaries.")
    if boundaries:
        if plain or by or any(spelling.values()):
            raise click.UsageError("--boundaries goes only with --tier and --json.")
        record = boundary_record(score_boundaries(ref, hyp, tier))
        if as_json:
            click.echo(json.dumps(record, indent=2, ensure_ascii=False))
        else:
            click.echo(as_text(boundary_blocks(record)), nl=False)
        return

    rules = ScoringRules(**spelling)
    result = score_files(ref, hyp, rules, plain)
    if as_json:
        click.echo(json.dumps(score_record(result, by, rules.characters), indent=2, ensure_ascii=False))
    else:
        click.echo(as_text(score_blocks(result, by, rules.characters)), nl=False)
