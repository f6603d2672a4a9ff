"""`dbnasr decode`."""

from pathlib import Path
from typing import Any

import click

from dbnasr.cli import options
from dbnasr.support import bounds


@click.command("decode")
@options.model_and_data
@options.output
@options.recogniser
@options.lattices
@options.adapt
@options.weights
@click.option(
    "--max-active", type=options.within(bounds.MAX_ACTIVE), help="The most tokens that a first pass keeps in a frame."
)
@options.overrides
@click.option("--write-lattices", type=options.PATH, metavar="DIR", help="Also write each utterance's lattice, as SLF.")
@click.option("--ctm", type=options.PATH, help="Also write the words with their times and confidences.")
@click.option(
    "--nbest", type=options.within(bounds.NBEST), default=0, help="Also write so many sentences to OUTPUT.nbest."
)
@options.parallel
def command(
    model: Path,
    data: Path,
    output: Path,
    beam: float | None,
    lm_weight: float | None,
    word_penalty: float | None,
    max_active: int | None,
    overrides: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Recognise the utterances of a data directory.

    The output has the form of `text`, unless its name ends in .ctm, .mlf or .trn. --lexicon swaps the model's words for
    others that are spelt in the same phones. --set changes what needs no training, such as a stream's weight. Output
    that is up to date is left as it is.

    \b
    Examples:
      dbnasr decode phones.model data/test -o hyp.txt --lm bigram.arpa --hide energy
      dbnasr decode tri.model data/test -o hyp.txt --lm trigram.arpa.gz --write-lattices lat
      dbnasr decode bands.model data/test -o bands.txt --lattices lat --set variables.high.weight=0.7
    """
    from dbnasr.decoding.run import decode_to_files
    from dbnasr.decoding.settings import Settings
    from dbnasr.support.parallel import open_executor

    settings = Settings(beam, lm_weight, word_penalty, max_active, overrides)
    with open_executor(jobs, scheduler) as executor:
        decode_to_files(model, data, output, settings, executor=executor, **flags)
