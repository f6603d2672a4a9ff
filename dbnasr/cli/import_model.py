"""`dbnasr import-model`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command("import-model")
@click.argument("mmf", type=options.PATH, nargs=-1, required=True)
@options.output
@options.lexicon
@click.option("--hmm-list", type=options.PATH, help="HTK's list of HMMs, such as tiedlist. Tied triphones need it.")
@click.option("--front-end", metavar="FILE", help="The HCopy configuration, or the front end, that made the features.")
@click.option("--stream", metavar="NAME", help="The stream that the model reads.  [default: the front end's, or mfcc]")
@options.overrides
def command(
    mmf: tuple[Path, ...],
    output: Path,
    lexicon: tuple[Path, ...],
    hmm_list: Path | None,
    front_end: str | None,
    stream: str | None,
    overrides: tuple[str, ...],
) -> None:
    """Make a model of HTK's HMMs.

    MMF are text or binary files, in the order of HTK's -H options. --lexicon takes HTK's dictionary; without it,
    each HMM is a word and `sil` is silence. --set changes the topology's `silence`.

    \b
    Example:
      dbnasr import-model macros hmmdefs --lexicon dict --hmm-list tiedlist --front-end config -o htk.model
    """
    from dbnasr.data.words.lexicon import read_lexicons
    from dbnasr.htk.hcopy import load_front_end
    from dbnasr.htk.importing import import_model
    from dbnasr.model.file import save_model
    from dbnasr.support.output_kinds import Kind
    from dbnasr.support.outputs import check_outputs

    check_outputs([output], [*mmf, *lexicon, hmm_list, front_end], Kind.MODEL)
    dictionary = read_lexicons(lexicon) if lexicon else None
    config = load_front_end(front_end) if front_end else None
    model = import_model(mmf, dictionary, config, stream, overrides, hmm_list)
    save_model(model, output)
