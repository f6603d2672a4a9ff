"""`dbnasr rover`."""

from pathlib import Path

import click

from dbnasr.cli import options
from dbnasr.support.errors import UserError

_SHARE = options.Number(0, 1)


@click.command()
@click.argument("hyps", nargs=-1, required=True, type=options.PATH, metavar="HYP HYP...")
@options.output
@click.option(
    "--vote",
    type=click.Choice(["frequency", "confidence"]),
    default="frequency",
    show_default=True,
    help="What decides between words.",
)
@click.option(
    "--alpha", type=_SHARE, default=0.5, show_default=True, help="Voting by confidence: the weight left to frequency."
)
@click.option(
    "--null-confidence",
    type=_SHARE,
    default=0.5,
    show_default=True,
    help="Voting by confidence: that of a vote for no word.",
)
@click.option(
    "--posterior-scale",
    type=options.Number(0, 1000),
    help="N-best lists: the factor on their scores. At 0 a list's sentences count alike.  [default: 0.1]",
)
def command(
    hyps: tuple[Path, ...], output: Path, vote: str, alpha: float, null_confidence: float, posterior_scale: float | None
) -> None:
    """Combine several systems' hypotheses by voting.

    Each HYP is a Kaldi text, CTM, trn or MLF file, or the N-best lists of decode --nbest; voting by confidence needs
    CTM. List the best system first, since it wins ties. The output is text, unless its name ends in .ctm, .trn or .mlf.

    \b
    Examples:
      dbnasr rover plp.ctm mfcc.ctm rasta.ctm -o rover.txt --vote confidence
      dbnasr rover plp.txt.nbest mfcc.txt.nbest rasta.txt.nbest -o rover.txt
    """
    from dataclasses import asdict

    from dbnasr.decoding.nbest import read_lists
    from dbnasr.io.transcripts import write_words
    from dbnasr.scoring.rover import POSTERIOR_SCALE, Voting, nbest_rover
    from dbnasr.scoring.sidecar import sidecar_path, write_combined_sidecar
    from dbnasr.support.outputs import check_outputs

    if len(hyps) < 2:
        raise UserError("voting needs at least two systems", "Give a file of hypotheses for each.")
    if vote == "frequency" and (options.was_given("alpha") or options.was_given("null_confidence")):
        raise UserError("--alpha and --null-confidence do nothing in a vote by frequency", "Add --vote confidence.")
    check_outputs([output, sidecar_path(output)], hyps)

    systems = []
    has_nbest = False
    for path in hyps:
        lists, is_nbest = read_lists(path)
        systems.append((str(path), lists))
        has_nbest |= is_nbest
    if posterior_scale is None:
        posterior_scale = POSTERIOR_SCALE
    elif not has_nbest:
        raise UserError("--posterior-scale does nothing without N-best lists", "Give the files of decode --nbest.")

    voting = Voting(alpha, null_confidence) if vote == "confidence" else Voting()
    write_words(output, nbest_rover(systems, voting, posterior_scale))
    settings = asdict(voting)
    if has_nbest:
        settings["posterior_scale"] = posterior_scale
    write_combined_sidecar(output, hyps, settings)
