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

_LINE_WIDTH = 100
_GRAMMAR_OF_SINGLE_WORDS = "single words or strings of them, as a sample of the speech shows"


def as_prose(record: Record) -> str:
    """A record of any kind, as paragraphs and tables."""
    writers = {"installation": _installation, "topology": _topology, "model": _model, "data": _data, "trial": _trial}
    blocks = writers[record["kind"]](record)
    if record.get("front_end"):
        blocks.append(_front_end(record["front_end"]))
    return as_text(blocks)


def _installation(record: Record) -> list[Block]:
    return [
        f"dbnasr {record['version']}. A bundled file is found by its name, with or without the folder.",
        f"Topologies:\n{_wrapped(record['topologies'])}",
        f"Front ends:\n{_wrapped(record['front_ends'])}",
    ]


def _wrapped(names: list[str]) -> str:
    text = " ".join(names)
    return textwrap.fill(text, _LINE_WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)


def _topology(record: Record) -> list[Block]:
    lines = [
        f"Joint states: {record['joint_states']:,} in {_example_word(record['topology'])}",
        *record["notes"],
        *_general_settings(record["topology"]),
        "Parameters: they depend on the data; `dbnasr info` counts them in the trained model",
    ]
    return [f"Topology {record['path']}", _variables(record), "\n".join(lines)]


def _example_word(topology: Record) -> str:
    """The word whose joint states were counted, with those of its sizes that the topology leaves open."""
    chains = _chains(topology)
    sizes = []
    for unit in "phone", "letter":
        if any(chain["unit"] == unit for chain in chains):
            sizes.append(f"{EXAMPLE_PHONES} {unit}s")
    if any(chain["unit"] == "word" and _usual_states(chain) == "auto" for chain in chains):
        sizes.append(f"{EXAMPLE_STATES} states")
    return f"a word of {' and '.join(sizes)}" if sizes else "a word"


def _chains(topology: Record) -> list[Record]:
    return [spec for spec in topology["variables"].values() if spec["type"] == "chain"]


def _usual_states(chain: Record) -> int | str:
    """The states of a unit that the chain does not name."""
    states = chain["states"]
    return states.get(REST, "auto") if isinstance(states, dict) else states


def _model(record: Record) -> list[Block]:
    joint_states = record["joint_states"]
    lines = [
        f"Parameters: {record['parameters']:,}",
        f"Words: {len(record['words']):,} ({some(record['words'])})",
        *(f"Units of {chain}: {len(units):,} ({some(units)})" for chain, units in record["units"].items()),
        f"Joint states: {joint_states['total']:,} in all words, {joint_states['largest']:,} in the largest",
        *record["notes"],
        *_general_settings(record["topology"]),
        f"Default grammar: {record['grammar'] or _GRAMMAR_OF_SINGLE_WORDS}",
    ]
    pause = record["pause_probability"]
    if pause:
        lines.append(f"Pronunciation and pause probabilities: learnt; a pause follows {pause:.0%} of words")
    blocks: list[Block] = [f"Model {record['path']}", _variables(record), "\n".join(lines)]
    for name, variable in record["variables"].items():
        if variable.get("questions"):
            blocks.append(question_grid(name, [Question(**question) for question in variable["questions"]]))
    return blocks + _training(record["training"])


def _training(training: Record) -> list[Block]:
    """A summary, and a row for each stage or each number of Gaussians."""
    iterations = training["iterations"]
    if not iterations:
        return ["Training: none by dbnasr"]
    last = iterations[-1]
    summary = (
        f"Training: {counted(len(iterations), 'iteration')} on {counted(last['frames'], 'frame')}, "
        f"{counted(last['left_out'], 'utterance')} left out, seed {training['seed']}"
    )
    if not training["finished"]:
        summary += ". It is not finished: run train-em again to go on"

    rows = []
    for phase, group in itertools.groupby(iterations, lambda iteration: iteration["stage"] or iteration["mixtures"]):
        likelihoods = [iteration["log_likelihood"] for iteration in group]
        rows.append([str(phase), str(len(likelihoods)), f"{likelihoods[0]:.4f}", f"{likelihoods[-1]:.4f}"])
    header = ["Stage" if last["stage"] else "Gaussians", "Iterations", "First log-likelihood per frame", "Last"]
    return [summary, Grid(header, rows, labels=1 if last["stage"] else 0)]


def _variables(record: Record) -> Grid:
    rows = []
    for name, variable in record["variables"].items():
        stream = variable["stream"] or ""
        if stream and not variable["observed"]:
            stream += " (hidden)"
        row = [name, variable["type"], variable["size"], ", ".join(variable["parents"]), stream]
        for key in "values", "columns", "parameters":
            row.append(f"{variable[key]:,}" if variable.get(key) else "")
        rows.append(row)
    header = ["Variable", "Type", "Size", "Parents", "Stream", "Values", "Columns", "Parameters"]
    return Grid(header, rows, labels=5).without_empty_columns()


def _general_settings(topology: Record) -> list[str]:
    """A line each on silence, on adaptation and on how the chains are tied together."""
    silence = topology["silence"]
    if isinstance(silence, dict):
        silence = ", ".join(f"{key} {str(value).lower()}" for key, value in silence.items())
    lines = [f"Silence: {silence}"]

    if topology["training"]["adapt"]:
        lines.append("Adaptation to speakers: in training and decoding")
    elif topology["decoding"]["adapt"]:
        lines.append("Adaptation to speakers: in decoding")

    if len(_chains(topology)) > 1:
        line = f"Chains: they meet after each {topology['meet']}"
        if topology["max_lag"]:
            line += f", and none runs more than {counted(topology['max_lag'], 'state')} ahead"
        lines.append(line)
    return lines


def _data(record: Record) -> list[Block]:
    title = f"Data directory {record['path']}"
    if record["labels"]:
        title += f" ({', '.join(record['labels'])} speech)"
    hours = record["hours"]
    words = f"Words: {record['running_words']:,} spoken, {len(record['words']):,} different"
    if record["words"]:
        words += f" ({some(record['words'])})"
    lines = [
        f"Utterances: {record['utterances']:,}, of which {record['transcripts']:,} have a transcript",
        "Hours: not known" if hours is None else f"Hours: {hours:.3f} ({3600 * hours:,.1f} s)",
        f"Speakers: {len(record['speakers']):,} ({some(record['speakers'])})",
        words,
    ]
    return [title, "\n".join(lines), *_features(record)]


def _features(record: Record) -> list[Block]:
    if not record["streams"]:
        return ["Features: none that can be used; `dbnasr feat-extract` makes them"]
    summary = f"Features: {counted(record['frames'], 'frame')}, one every {1000 * record['frame_shift']:g} ms"
    rows = [[name, stream["type"], str(stream["columns"])] for name, stream in record["streams"].items()]
    return [summary, Grid(["Stream", "Type", "Columns"], rows, labels=2)]


def _trial(record: Record) -> list[Block]:
    title = f"Trial of a search by release 2.0 or earlier, {record['path']}"
    if record["refusal"]:
        return [title, f"The topology was refused: {record['refusal']}"]
    losses = record["losses"]
    total = sum(loss for loss in losses if loss is not None)
    summary = (
        f"Parameters: {record['parameters']:,}\n"
        f"Loss: {total:,.10g} in {counted(len(losses), 'held-out utterance')}, "
        "in word errors or negative log-likelihood as the search was scored"
    )
    by_utterance = ["no-path" if loss is None else f"{loss:.10g}" for loss in losses]
    return [title, summary, f"By utterance:\n{_wrapped(by_utterance)}"]


def _front_end(front_end: Record) -> str:
    text = yaml.safe_dump(front_end, default_flow_style=None, sort_keys=False, allow_unicode=True, width=math.inf)
    return f"Front end, as `dbnasr feat-extract` takes it:\n{textwrap.indent(text.rstrip(), '  ')}"
