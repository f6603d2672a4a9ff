"""`dbnasr train-lm`."""

from pathlib import Path

import click

from dbnasr.cli import options
from dbnasr.support import bounds


@click.command()
@click.argument("text", type=options.PATH, metavar="TEXT_OR_DATA")
@options.output
@click.option(
    "--order",
    type=options.within(bounds.ORDER),
    default=bounds.DEFAULT_ORDER,
    show_default=True,
    help="3 gives a trigram.",
)
@click.option("--plain", is_flag=True, help="The text has a sentence on each line, and no ids.")
@click.option("--prose", is_flag=True, help="The text is running prose: split it into sentences, and drop punctuation.")
@click.option(
    "--case",
    type=click.Choice(["upper", "lower"]),
    help="Change the text's letter case.  [default: with --prose or --ignore-case, that of the vocabulary, or lower]",
)
@options.normalisation
@options.lexicon
@click.option("--vocabulary", type=options.PATH, help="A word list or a lexicon. All other words count as <unk>.")
@click.option(
    "--prune",
    type=options.within(bounds.PRUNE),
    default=0.0,
    metavar="THRESHOLD",
    help="Drop the n-grams that add less than this to the log likelihood per word, such as 1e-7.",
)
@click.option("--held-out", type=options.PATH, metavar="TEXT_OR_DATA", help="Print its perplexity and unknown words.")
def command(
    text: Path,
    output: Path,
    order: int,
    plain: bool,
    prose: bool,
    case: str | None,
    ignore_case: bool,
    ignore_punctuation: bool,
    lexicon: tuple[Path, ...],
    vocabulary: Path | None,
    prune: float,
    held_out: Path | None,
) -> None:
    """Estimate a back-off n-gram from transcripts or text.

    Takes a data directory, or a Kaldi text, trn or MLF file; with --plain or --prose, a text file or a folder of .txt
    files. Writes a modified Kneser-Ney model in ARPA form, gzipped if the name ends in .gz. With --lexicon, its words
    that the text lacks get some probability too.

    \b
    Examples:
      dbnasr train-lm data/train --lexicon data/lexicon.txt -o bigram.arpa
      dbnasr train-lm novels --prose --order 3 --vocabulary words.txt --prune 1e-7 --held-out data/dev -o lm.arpa
    """
    from dbnasr.data.words.normaliser import Normalisation
    from dbnasr.lm.estimation import train_on_files
    from dbnasr.lm.sentences import TextForm

    form: TextForm = "transcripts"
    if prose:
        form = "prose"
    elif plain:
        form = "plain"
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    perplexity = train_on_files(text, output, form, case, order, prune, lexicon, vocabulary, held_out, normalisation)
    if perplexity:
        click.echo(perplexity)
