"""`dbnasr score`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.cli.table import by_option


@click.command()
@click.argument("ref", type=options.PATH)
@click.argument("hyp", type=options.PATH)
@options.scoring_rules
@click.option("--plain", is_flag=True, help="Both files have a sentence on each line, in the same order, and no ids.")
@by_option
@options.as_json
def command(ref: Path, hyp: Path, plain: bool, by: Any, as_json: bool, **spelling: Any) -> None:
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
    from dbnasr.scoring.result import Result
    from dbnasr.scoring.score import score
    from dbnasr.scoring.sides import open_references, read_plain
    from dbnasr.scoring.spelling import ScoringRules
    from dbnasr.scoring.summary import score_blocks, score_record

    if plain:
        references, hypotheses = read_plain(ref, hyp)
    else:
        references, read = open_references(ref)
        hypotheses = read(hyp)
    said, heard = ScoringRules(**spelling).apply(references.words, hypotheses)
    result = Result([score(said, heard, references.speakers, (references.path, hyp))], notes=references.notes)
    if as_json:
        click.echo(json.dumps(score_record(result, by, spelling["characters"]), indent=2, ensure_ascii=False))
    else:
        click.echo(as_text(score_blocks(result, by, spelling["characters"])), nl=False)
