"""`dbnasr export-model`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command("export-model")
@click.argument("model", type=options.PATH)
@options.output
@click.option("--binary", is_flag=True, help="Write hmmdefs in binary form, as HTK's -B does.")
def command(model: Path, output: Path, binary: bool) -> None:
    """Write an ordinary HMM as HTK's files.

    The output is a folder. It gets hmmdefs, hmmlist and dict, in which !ENTER and !EXIT, or <s> and </s>, are the
    silence at the ends; netconfig, for HBuild and for HVite on feature files; and config, for HVite on audio, if HCopy
    can compute the model's features.

    \b
    Example:
      dbnasr export-model phones.model -o htk
      HBuild -C htk/netconfig -n bigram.arpa -s '<s>' '</s>' htk/dict network
      HVite -C htk/netconfig -H htk/hmmdefs -w network -s 12 -r 12 -S feats.scp -i hyp.mlf htk/dict htk/hmmlist
    """
    from dbnasr.htk.exporting import export_model
    from dbnasr.model.file import load_model

    export_model(load_model(model), output, binary)
