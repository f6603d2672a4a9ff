"""Prints how often a hidden pitch's posterior and SIFT get a frame's voicing wrong, as Markdown.

Usage: voicing.py FOLDER "CORPUS..." "CONDITION...". Each FOLDER/CORPUS/CONDITION is a data directory with the streams
`pitch` and `tracked`, and the pitch.tsv of `dbnasr infer`. One condition is `clean`.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.reader import load_features
from dbnasr.scoring.grid import Block, Grid, as_markdown
from dbnasr.scoring.statistics import paired_p_value

REFERENCE_STEP = 0.015  # seconds between the lines of an .f0ref file
RIVALS = {"pitch": "plain SIFT", "tracked": "tracked SIFT"}
SIGNIFICANCE = 0.05

Voicing = dict[str, np.ndarray]  # by utterance: bool [frames]


def by_sift(data: Path, stream: str) -> Voicing:
    features = load_features(data)
    return {name: features.streams[stream][features.rows(at), 0] > 0 for at, name in enumerate(features.utterances)}


def by_posterior(data: Path) -> Voicing:
    """The value 0 is the one reserved for unvoiced frames."""
    frames = defaultdict(list)
    with open(data / "pitch.tsv", encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            frames[row["utterance"]].append(float(row["p(0)"]) < 0.5)
    return {name: np.array(voiced) for name, voiced in frames.items()}


def truth(clean: Path) -> Voicing:
    """The nearest line of the .f0ref file beside a recording that has one; else what tracked SIFT finds in it."""
    voicing, features = by_sift(clean, "tracked"), load_features(clean)
    for utterance in read_data_dir(clean).utterances:
        if utterance.path and (reference := utterance.path.with_suffix(".f0ref")).is_file():
            seconds = np.arange(len(voicing[utterance.id])) * features.frame_shift + features.window / 2
            lines = np.rint(seconds / REFERENCE_STEP).astype(int)
            voicing[utterance.id] = np.loadtxt(reference).take(lines, mode="clip") > 0
    return voicing


def errors(found: Voicing, true: Voicing) -> np.ndarray:
    """[utterances] the frames that are wrong."""
    return np.array([np.count_nonzero(found.get(name, frames[:0]) != frames) for name, frames in true.items()])


def compare(folder: Path, corpora: list[str], conditions: list[str]) -> list[Block]:
    rows, verdicts = [], {rival: defaultdict(list) for rival in RIVALS.values()}
    for corpus in corpora:
        true = truth(folder / corpus / "clean")
        frames = sum(map(len, true.values()))
        for condition in conditions:
            own = errors(by_posterior(data := folder / corpus / condition), true)
            row = [corpus, condition, f"{100 * own.sum() / frames:.1f}"]
            for stream, rival in RIVALS.items():
                other = errors(by_sift(data, stream), true)
                p_value = paired_p_value((own - other).tolist())
                row += [f"{100 * other.sum() / frames:.1f}", "<0.001" if p_value < 0.001 else f"{p_value:.3f}"]
                verdict = "better" if own.sum() < other.sum() else "worse"
                verdicts[rival][verdict if p_value < SIGNIFICANCE else "not shown to differ"].append(" ".join(row[:2]))
            rows.append([*row, f"{100 * sum(map(np.count_nonzero, true.values())) / frames:.1f}"])
    header = ["Corpus", "Noise", "Posterior", "Plain SIFT", "p", "Tracked SIFT", "p", "Never voiced"]
    blocks: list[Block] = [Grid(header, rows, labels=2)]
    for rival, found in verdicts.items():
        clauses = "; ".join(f"{verdict} in {', '.join(places)}" for verdict, places in found.items())
        blocks.append(f"Against {rival} the posterior is {clauses}.")
    return blocks


if __name__ == "__main__":
    print(as_markdown(compare(Path(sys.argv[1]), sys.argv[2].split(), sys.argv[3].split())), end="")
