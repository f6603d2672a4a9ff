"""`dbnasr schema`."""

import click


@click.command()
@click.argument("language", type=click.Choice(["topology", "front-end", "plan"]))
def command(language: str) -> None:
    """Print the JSON Schema of a YAML language, for completion in editors.

    \b
    Example:
      dbnasr schema topology >topology.json
    Then start each topology file with this line:
      # yaml-language-server: $schema=topology.json
    """
    import json

    from dbnasr.experiments.compare.language import PlanSpec
    from dbnasr.features.front_end import FrontEnd
    from dbnasr.model.topology_spec import TopologySpec
    from dbnasr.support.json_schema import json_schema

    languages: dict[str, type] = {"topology": TopologySpec, "front-end": FrontEnd, "plan": PlanSpec}
    schema = json_schema(languages[language], f"dbnasr {language}")
    click.echo(json.dumps(schema, indent=2))
