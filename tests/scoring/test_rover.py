import random
import shutil
import subprocess
from collections import Counter

import pytest
from scipy.special import softmax

from dbnasr.io.ctm import TimedWord, read_ctm, write_ctm
from dbnasr.scoring.rover import RankedSentence, Voting, align_systems, nbest_rover, rover
from dbnasr.scoring.sidecar import Sidecar, read_sidecar, write_sidecar


def noisy_systems(count, utterances):
    """Systems that each get about one word in seven wrong."""
    draw, words = random.Random(0), [f"w{number}" for number in range(30)]
    systems = [{} for _ in range(count)]
    for number in range(utterances):
        said = draw.choices(words, k=draw.randint(4, 8))
        for system in systems:
            heard = []
            for word in said:
                heard += draw.choices([[word], [], [draw.choice(words)], [word, draw.choice(words)]], [25, 1, 2, 1])[0]
            step = 1 / len(heard)
            timed = [TimedWord(word, at * step, step, round(draw.random(), 4)) for at, word in enumerate(heard)]
            system[f"u{number:04}"] = timed
    return systems


def slot_counts(slots):
    return [Counter(vote and vote.word for vote in slot) for slot in slots]


def has_tie(hypotheses):
    """Whether aligning from the other end gives other slots, or two words share the most votes."""
    forward, backward = align_systems(hypotheses), align_systems([words[::-1] for words in hypotheses])[::-1]
    votes = [sorted(counts.values()) for counts in slot_counts(forward)]
    return forward != backward or any(len(counts) > 1 and counts[-1] == counts[-2] for counts in votes)


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize(("method", "voting"), [("meth1", Voting()), ("maxconf", Voting(0.5, 0.6))])
def test_the_same_words_as_sctk(tmp_path, count, method, voting):
    systems = noisy_systems(count, 200)
    arguments = ["sctk", "rover", "-o", "out", "-m", method, "-a", str(voting.alpha), "-c", str(voting.null_confidence)]
    for number, system in enumerate(systems):
        write_ctm(tmp_path / str(number), system)
        arguments += ["-h", str(number), "ctm"]
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    theirs = [line.split() for line in (tmp_path / "out").read_text().splitlines()]
    ours = rover([("system", system) for system in systems], voting)
    different = [name for name in ours if [w.word for w in ours[name]] != [row[4] for row in theirs if row[0] == name]]
    assert len(different) <= 10
    assert all(has_tie([system[name] for system in systems]) for name in different)


def test_command_on_text(tmp_path, cli):
    for name, text in {"a": "u x b c\nv a\nw a\n", "b": "u a b\nv\n", "c": "u a y c d\nv\nw a\n"}.items():
        (tmp_path / name).write_text(text)
    inputs = [tmp_path / name for name in "abc"]
    result = cli("rover", *inputs, "-o", tmp_path / "out")
    assert (tmp_path / "out").read_text() == "u a b c\nv\nw a\n"
    assert "b lacks 1 utterance(s), and has no vote on them: w" in result.stderr
    assert "no confidence" in cli("rover", *inputs, "-o", tmp_path / "out", "--vote", "confidence", fails=True).stderr
    assert "one of the inputs" in cli("rover", *inputs, "-o", inputs[0], fails=True).stderr


def test_a_weight_that_would_not_count_is_refused(tmp_path, cli):
    command = "rover", "a.ctm", "b.ctm", "-o", tmp_path / "out"
    assert "--vote confidence" in cli(*command, "--alpha", 0.3, fails=True).stderr
    assert "not a number" in cli(*command, "--vote", "confidence", "--alpha", "nan", fails=True).stderr


def test_one_sure_system_outvotes_two_unsure(tmp_path, cli):
    inputs = [tmp_path / f"{name}.ctm" for name in "abc"]
    for path, word, confidence in zip(inputs, "xxy", (0.2, 0.3, 0.9), strict=True):
        write_ctm(path, {"u": [TimedWord(word, 1.0, 0.5, confidence)]})
    cli("rover", *inputs, "-o", tmp_path / "out.ctm", "--vote", "confidence")
    assert read_ctm(tmp_path / "out.ctm") == {"u": [("y", 1.0, 0.5, pytest.approx(1 / 6 + 0.45, abs=1e-4))]}


@pytest.mark.parametrize("scale", [0, 0.1, 1])
def test_each_word_of_n_best_lists_has_the_highest_posterior_at_its_place(scale):
    """Fixed words between the places leave one way to align, so the posteriors can be summed directly."""
    draw = random.Random(1)

    def entry(score):
        words = [word for at in range(4) for word in (f"{draw.choice('abc')}{at}", f"and{at}")]
        return RankedSentence([TimedWord(word, 0, 0) for word in words], score)

    for _ in range(30):
        offsets = {size: draw.uniform(-9000, 0) for size in (1, 3, 8)}
        scores = [
            sorted((offset - 6 * draw.random() for _ in range(size)), reverse=True) for size, offset in offsets.items()
        ]
        lists, posteriors = [list(map(entry, each)) for each in scores], [Counter() for _ in range(8)]
        for entries in lists:
            for (words, _), share in zip(entries, softmax([scale * score for _, score in entries]), strict=True):
                for place, word in zip(posteriors, words, strict=True):
                    place[word.word] += share / len(lists)
        found = nbest_rover([("system", {"u": entries}) for entries in lists], Voting(), scale)["u"]
        for place, word in zip(posteriors, found, strict=True):
            assert (word.confidence, place[word.word]) == pytest.approx((max(place.values()),) * 2)


def test_a_word_that_all_rank_second_wins(tmp_path, cli):
    inputs, output = [tmp_path / "a.txt.nbest", tmp_path / "b", tmp_path / "c"], tmp_path / "out.txt"
    for path, word in zip(inputs, "xyz", strict=True):
        path.write_text(f"u 2 -102.000 one two\nu 1 -100.000 {word} two oh\nu 3 -inf\nv 1 -7.000\n")
    (tmp_path / "a.txt").touch()
    write_sidecar(tmp_path / "a.txt", Sidecar(data=tmp_path))
    cli("rover", *inputs, "-o", output)
    assert output.read_text() == "u one two oh\nv\n"
    assert (read_sidecar(output).data, read_sidecar(output).settings["posterior_scale"]) == (tmp_path, 0.1)
    cli("rover", *inputs, "-o", output, "--posterior-scale", 1)
    assert output.read_text() == "u x two oh\nv\n"
    (tmp_path / "a.txt").write_text("u one two\nv\n")
    cli("rover", *inputs, tmp_path / "a.txt", "-o", output)
    assert output.read_text() == "u one two\nv\n"
    assert (
        "without N-best"
        in cli("rover", *[tmp_path / "a.txt"] * 2, "-o", output, "--posterior-scale", 1, fails=True).stderr
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("u one two", "is not a line of an N-best list"),
        ("u 2 nan one", "no sentence can score nan"),
        ("u 1 -9.000 one", "'u' has the rank 1 twice"),
        ("u 2 -1.000 one", "this sentence scores higher"),
    ],
)
def test_a_bad_line_of_an_n_best_list_is_named(tmp_path, cli, line, message):
    (path := tmp_path / "a.nbest").write_text(f"u 1 -5.000 two\n{line}\n")
    printed = cli("rover", path, path, "-o", tmp_path / "out", fails=True).stderr
    assert "a.nbest:2: " in printed and message in printed
