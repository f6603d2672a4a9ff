"""`dbnasr import-features`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command()
@click.argument("source", type=options.PATH)
@click.argument("data", type=options.PATH, nargs=-1, required=True)
@click.option("--stream", default="mfcc", show_default=True, metavar="NAME", help="The name of the new stream.")
@click.option(
    "--shift-ms",
    type=options.Number(0.001, 100_000),
    metavar="MS",
    help="The frame shift.  [default: HTK's header, Kaldi's frame_shift, that of the stored streams, or 10]",
)
@click.option(
    "--deltas",
    type=click.IntRange(0, 3),
    default=0,
    metavar="N",
    help="Append derivatives up to this order, as HTK does.",
)
@options.skip_unreadable
@options.force
def command(
    source: Path, data: tuple[Path, ...], stream: str, shift_ms: float | None, deltas: int, skip_unreadable: bool
) -> None:
    """Store features made by HTK or Kaldi under data directories.

    SOURCE is an HTK script file, a Kaldi scp or a Kaldi archive. HTK's files are matched to utterances by their names,
    less folder and extension. A data directory needs no audio for this: a `text` file is enough.

    \b
    Examples:
      dbnasr import-features train.scp data/train --deltas 2
      dbnasr import-features feats.ark data/train data/test --stream plp
    """
    from dbnasr.features.store.exchange import import_features

    frame_shift = None if shift_ms is None else shift_ms / 1000
    for directory in data:
        import_features(source, directory, stream, frame_shift, skip_unreadable, deltas)
