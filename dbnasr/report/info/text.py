"""The records of `dbnasr info`, set out for people."""

import itertools
import math
import textwrap

import yaml

from dbnasr.model.chain import REST
from dbnasr.report.details import Question, counted, question_grid
from dbnasr.report.info.records import EXAMPLE_PHONES, EXAMPLE_STATES, Record
from dbnasr.scoring.grid import Block, Grid, as_text
from dbnasr.support.errors import some


def as_prose(record: Record) -> str:
    blocks = {"installation": _installation, "topology": _topology, "model": _model, "data": _data}[record["kind"]]
    return as_text([*blocks(record), *_front_end(record.get("front_end"))])


def _installation(record: Record) -> list[Block]:
    def listed(names: list[str]) -> str:
        return textwrap.fill(" ".join(names), 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)

    return [
        f"dbnasr {record['version']}. A bundled file is found by its name, with or without the folder.",
        f"Topologies:\n{listed(record['topologies'])}",
        f"Front ends:\n{listed(record['front_ends'])}",
    ]


def _topology(record: Record) -> list[Block]:
    chains = [spec for spec in record["topology"]["variables"].values() if spec["type"] == "chain"]
    word = [f"{EXAMPLE_PHONES} {unit}s" for unit in ("phone", "letter") if any(c["unit"] == unit for c in chains)]
    states = [chain["states"] for chain in chains if chain["unit"] == "word"]
    usual = [own.get(REST, "auto") if isinstance(own, dict) else own for own in states]
    word += [f"{EXAMPLE_STATES} states"] * ("auto" in usual)
    lines = [
        f"Joint states: {record['joint_states']:,} in a word{' of ' * bool(word)}{' and '.join(word)}",
        *record["notes"],
        *_rules(record["topology"]),
        "Parameters: they depend on the data; `dbnasr info` counts them in the trained model",
    ]
    return [f"Topology {record['path']}", _variables(record), "\n".join(lines)]


def _model(record: Record) -> list[Block]:
    states, training = record["joint_states"], record["training"]
    lines = [
        f"Parameters: {record['parameters']:,}",
        f"Words: {len(record['words']):,} ({some(record['words'])})",
        *(f"Units of {chain}: {len(units):,} ({some(units)})" for chain, units in record["units"].items()),
        f"Joint states: {states['total']:,} in all words, {states['largest']:,} in the largest",
        *record["notes"],
        *_rules(record["topology"]),
        f"Default grammar: {record['grammar']}",
    ]
    if pause := record["pause_probability"]:
        lines.append(f"Pronunciation and pause probabilities: learnt; a pause follows {pause:.0%} of words")
    blocks: list[Block] = [f"Model {record['path']}", _variables(record), "\n".join(lines)]
    for name, variable in record["variables"].items():
        if asked := [Question(**question) for question in variable.get("questions", ())]:
            blocks.append(question_grid(name, asked))
    if not (steps := training["iterations"]):
        return [*blocks, "Training: none by dbnasr"]
    summary = (
        f"Training: {counted(len(steps), 'iteration')} on {counted(steps[-1]['frames'], 'frame')}, "
        f"{counted(steps[-1]['left_out'], 'utterance')} left out, seed {training['seed']}"
    )
    summary += "" if training["finished"] else ". It is not finished: run train-em again to go on"
    rows, staged = [], bool(steps[-1]["stage"])
    for label, group in itertools.groupby(steps, lambda step: step["stage"] or step["mixtures"]):
        values = [step["log_likelihood"] for step in group]
        rows.append([str(label), str(len(values)), f"{values[0]:.4f}", f"{values[-1]:.4f}"])
    header = ["Stage" if staged else "Gaussians", "Iterations", "First log-likelihood per frame", "Last"]
    return [*blocks, summary, Grid(header, rows, int(staged))]


def _variables(record: Record) -> Grid:
    rows = []
    for name, variable in record["variables"].items():
        stream = variable["stream"] and variable["stream"] + ("" if variable["observed"] else " (hidden)")
        counts = [f"{variable[key]:,}" if variable.get(key) else "" for key in ("values", "columns", "parameters")]
        rows.append([name, variable["type"], variable["size"], ", ".join(variable["parents"]), stream or "", *counts])
    header = ["Variable", "Type", "Size", "Parents", "Stream", "Values", "Columns", "Parameters"]
    return Grid(header, rows, labels=5).without_empty_columns()


def _rules(topology: Record) -> list[str]:
    silence = topology["silence"]
    if isinstance(silence, dict):
        silence = ", ".join(f"{key} {str(value).lower()}" for key, value in silence.items())
    lines = [f"Silence: {silence}"]
    if topology["training"]["adapt"] or topology["decoding"]["adapt"]:
        lines.append(f"Adaptation to speakers: in {'training and ' * topology['training']['adapt']}decoding")
    if sum(spec["type"] == "chain" for spec in topology["variables"].values()) > 1:
        lag = f", and none runs more than {counted(topology['max_lag'], 'state')} ahead" if topology["max_lag"] else ""
        lines.append(f"Chains: they meet after each {topology['meet']}{lag}")
    return lines


def _data(record: Record) -> list[Block]:
    labels = f" ({', '.join(record['labels'])} speech)" if record["labels"] else ""
    hours, words = record["hours"], record["words"]
    lines = [
        f"Utterances: {record['utterances']:,}, of which {record['transcripts']:,} have a transcript",
        "Hours: not known" if hours is None else f"Hours: {hours:.3f} ({3600 * hours:,.1f} s)",
        f"Speakers: {len(record['speakers']):,} ({some(record['speakers'])})",
        f"Words: {record['running_words']:,} spoken, {len(words):,} different" + f" ({some(words)})" * bool(words),
    ]
    blocks: list[Block] = [f"Data directory {record['path']}{labels}", "\n".join(lines)]
    if not record["streams"]:
        return [*blocks, "Features: none that can be used; `dbnasr feat-extract` makes them"]
    rows = [[name, stream["type"], str(stream["columns"])] for name, stream in record["streams"].items()]
    frames = f"Features: {counted(record['frames'], 'frame')}, one every {1000 * record['frame_shift']:g} ms"
    return [*blocks, frames, Grid(["Stream", "Type", "Columns"], rows, labels=2)]


def _front_end(front_end: Record | None) -> list[Block]:
    if not front_end:
        return []
    text = yaml.safe_dump(front_end, default_flow_style=None, sort_keys=False, allow_unicode=True, width=math.inf)
    return [f"Front end, as `dbnasr feat-extract` takes it:\n{textwrap.indent(text.rstrip(), '  ')}"]
