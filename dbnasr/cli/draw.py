"""`dbnasr draw`."""

from pathlib import Path

import click

from dbnasr.cli import options


@click.command()
@click.argument("source", type=options.TOPOLOGY, metavar="TOPOLOGY")
@click.option("-o", "--output", type=options.PATH, help="A .png, .svg or .pdf file.  [default: print the factors]")
@options.force
@options.hide
@options.overrides
def command(source: str, output: Path | None, hide: tuple[str, ...], overrides: tuple[str, ...]) -> None:
    """Draw a topology as two time slices, or print its factorisation.

    TOPOLOGY is a YAML file, the name of a bundled one, or a model. Discrete variables are square and continuous ones
    round. Observed ones are shaded, and a class, a tree or a counter has a double outline. For a model, the
    factorisation ends with each tree's most frequent questions.

    \b
    Examples:
      dbnasr draw phones
      dbnasr draw energy.yaml --hide energy -o energy.pdf
    """
    from dbnasr.graph.roles import check_hide
    from dbnasr.model.file import is_model, load_model
    from dbnasr.model.topology import load_topology
    from dbnasr.report.factorisation import factorisation
    from dbnasr.report.figure import save_figure
    from dbnasr.report.topology import topology_figure
    from dbnasr.support.outputs import check_outputs

    check_outputs([output], [source])
    model = None
    if Path(source).is_file() and is_model(source):
        if overrides:
            raise click.UsageError("--set changes a YAML file, and this is a trained model.")
        model = load_model(source)
        topology = model.topology
        hide = (*hide, *model.provenance.hidden)
    else:
        topology = load_topology(source, overrides)
    hidden = check_hide(topology, hide)
    if output:
        save_figure(topology_figure(topology, hidden, model), output)
    else:
        click.echo(factorisation(topology, hidden, model), nl=False)
