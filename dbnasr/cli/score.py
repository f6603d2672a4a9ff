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
@options.as_json
def command(ref: Path, hyp: Path, plain: bool, by: SamplingUnit | None, as_json: bool, **spelling: Any) -> None:
    """Count the word errors of hypotheses.

    Prints the WER with its 95% interval, each speaker's errors and the commonest confusions. REF and HYP are Kaldi
    text, trn, MLF or CTM files; REF may be a data directory, or an STM file if HYP is CTM. An utterance with no
    hypothesis counts as deleted words.

    \b
    Examples:
      dbnasr score data/test/text hyp.txt
      dbnasr score test.stm hyp.ctm --ignore-case --ignore-punctuation
    """
    import json

    from dbnasr.scoring.grid import as_text
    from dbnasr.scoring.run import score_files
    from dbnasr.scoring.spelling import ScoringRules
    from dbnasr.scoring.summary import score_blocks, score_record

    rules = ScoringRules(**spelling)
    result = score_files(ref, hyp, rules, plain)
    if as_json:
        click.echo(json.dumps(score_record(result, by, rules.characters), indent=2, ensure_ascii=False))
    else:
        click.echo(as_text(score_blocks(result, by, rules.characters)), nl=False)
