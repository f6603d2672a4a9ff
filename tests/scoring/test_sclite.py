"""sclite's notation and its STM references: against sclite on random files, and against every path on small ones."""

import json
import random
import re
import shutil
import subprocess
from itertools import product

import jiwer
import pytest

from dbnasr.io.notation import Alternatives, OptionalWord
from dbnasr.io.trn import parse_transcript
from dbnasr.scoring.score import score
from dbnasr.scoring.sides import open_references

needs_sclite = pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
VOCABULARY = [f"w{number}" for number in range(40)]


def sentence(draw, vocabulary=VOCABULARY, longest=6, depth=0):
    """A transcript in sclite's notation, and one way to say it."""
    written, said = [], []
    for _ in range(draw.randint(1, longest)):
        kind, word = draw.random(), draw.choice(vocabulary)
        if kind < 0.2 and depth < 2:
            options = [sentence(draw, vocabulary, 2, depth + 1) for _ in range(draw.randint(2, 3))]
            options[-1] = draw.choice([options[-1], ("@", [])])
            left, middle, right = (draw.choice(["", " "]) for _ in range(3))
            written.append(f"{{{left}{f'{middle}/{middle}'.join(text for text, _ in options)}{right}}}")
            said += draw.choice(options)[1]
        elif kind < 0.35:
            written.append(f"({word})")
            said += draw.choice([[word], []])
        else:
            written.append(word)
            said.append(word)
    return " ".join(written), said


def misheard(draw, words):
    changes = ([[word], [], [draw.choice(VOCABULARY)], [word, draw.choice(VOCABULARY)]] for word in words)
    return [word for options in changes for word in draw.choices(options, [16, 1, 2, 1])[0]]


def sclite(folder, *arguments):
    """Words, substitutions, deletions and insertions, by sclite's id."""
    command = ["sctk", "sclite", *arguments, "-D", "-o", "pra", "stdout"]
    report = subprocess.run(command, cwd=folder, text=True, capture_output=True, check=True).stdout
    rows = re.findall(r"id: \((\S+)\)\n(?:.*\n)*?Scores: \(#C #S #D #I\) (\d+) (\d+) (\d+) (\d+)", report)
    return {name: (int(c) + int(s) + int(d), int(s), int(d), int(i)) for name, c, s, d, i in rows}


def ours(reference, hypothesis):
    references, read = open_references(reference)
    return score(references.words, read(hypothesis), references.speakers)


@needs_sclite
@pytest.mark.parametrize("both_sides", [False, True])
def test_random_trn_files(tmp_path, both_sides):
    draw = random.Random(1)
    sentences = {f"s-{number:03}": sentence(draw) for number in range(400)}
    heard = {name: misheard(draw, said) for name, (_, said) in sentences.items()}
    for words in heard.values():
        if words and both_sides:
            at = draw.randrange(len(words))
            words[at] = draw.choice(["{ %s / w1 w2 }", "{ @ / %s }", "(%s)", "@ %s"]) % words[at]
    (tmp_path / "r").write_text("".join(f"{text} ({name})\n" for name, (text, _) in sentences.items()))
    (tmp_path / "h").write_text("".join(f"{' '.join(words)} ({name})\n" for name, words in heard.items()))
    theirs = sclite(tmp_path, "-r", "r", "-h", "h", "-i", "rm")
    pairs = [(item.counts, theirs[item.id]) for item in ours(tmp_path / "r", tmp_path / "h").utterances]
    different = [(mine, other) for mine, other in pairs if mine != other]
    assert all(mine.errors <= sum(other[1:]) for mine, other in different)
    assert len(different) <= 4


@needs_sclite
def test_random_stm_files(tmp_path):
    draw, stm, ctm = random.Random(2), [";; a comment"], []
    for recording, channel in product(["f1", "f2", "f3"], "AB"):
        time = 0.0
        for _ in range(25):
            gap, (text, said) = draw.choice([0, 0, 1]), sentence(draw)
            words = misheard(draw, said)
            if gap and draw.random() < 0.5:
                ctm.append(f"{recording} {channel} {time + 0.4:.2f} 0.20 stray")
            start, time = time + gap, time + gap + 1 + len(words)
            text = draw.choices([text, "IGNORE_TIME_SEGMENT_IN_SCORING", ""], [8, 1, 1])[0]
            label = draw.choice(["", "<o,f0,male> "])
            stm.append(f"{recording} {channel} spk{draw.randrange(9)} {start:.2f} {time:.2f} {label}{text}")
            for at, word in enumerate(words, 1):  # The last may run over into the next segment.
                duration = 2.6 if at == len(words) and draw.random() < 0.1 else 0.5
                ctm.append(f"{recording} {channel} {start + at - 0.1:.2f} {duration:.2f} {word}")
        ctm.append(f"{recording} {channel} {time + 3:.2f} 0.20 late")
    (tmp_path / "r").write_text("\n".join([*stm, ""]))
    (tmp_path / "h").write_text("\n".join([*ctm, ""]))
    theirs = sclite(tmp_path, "-r", "r", "stm", "-h", "h", "ctm")
    for speaker, part in ours(tmp_path / "r", tmp_path / "h").by_speaker().items():
        expected = [counts for name, counts in theirs.items() if name.startswith(f"{speaker}-")]
        assert sorted(item.counts for item in part.utterances) == sorted(expected)


@needs_sclite
def test_ctm_references_with_two_channels_and_alternatives(tmp_path):
    draw = random.Random(5)
    reference = []
    hypothesis = []
    for recording, channel in product(["f1", "f2"], "AB"):
        for second in range(40):
            word, other = draw.sample(VOCABULARY, 2)
            timed = f"{recording} {channel} {second}.00 0.30"
            tag = f"{recording} {channel} * *"
            if draw.random() < 0.2:
                reference += [f"{tag} <ALT_BEGIN>", f"{timed} {other}", f"{tag} <ALT>", f"{timed} {word};tag"]
                reference.append(f"{tag} <ALT_END>")
            else:
                reference.append(f"{timed} {word}")
            for index, heard in enumerate(misheard(draw, [word])):
                hypothesis.append(f"{recording} {channel} {second + index / 2:.2f} 0.30 {heard}")
    (tmp_path / "r").write_text("\n".join([*reference, ""]))
    (tmp_path / "h").write_text("\n".join([*hypothesis, ""]))
    theirs = sclite(tmp_path, "-r", "r", "ctm", "-h", "h", "ctm")
    assert ours(tmp_path / "r", tmp_path / "h").counts == tuple(map(sum, zip(*theirs.values(), strict=True)))


def test_a_stray_time_keeps_its_line_and_shuffled_lines_are_sorted(scored):
    lines = [f"r A {index / 4:.2f} 0.20 w{index}" for index in range(120)]
    mistimed = [*lines[:50], "r A 12.10 0.20 w50", *lines[51:]]
    shuffled = random.Random(6).sample(lines, len(lines))
    assert scored("\n".join(mistimed), "\n".join(shuffled))[:2] == (0, 120)


def test_a_name_settles_whether_numbers_are_times(tmp_path, cli):
    for name, words in ("r.text", 4), ("text", 4), ("r.ctm", 1):
        (tmp_path / name).write_text("u1 left 0.10 0.20 yes\n")
        assert f"(0/{words})" in cli("score", tmp_path / name, tmp_path / name).stdout


def paths(tokens):
    def ways(token):
        if isinstance(token, Alternatives):
            return [path for option in token.options for path in paths(option)]
        return [[token.word], []] if isinstance(token, OptionalWord) else [[token]]

    return [[word for part in parts for word in part] for parts in product(*map(ways, tokens))]


def test_the_errors_are_the_fewest_of_any_two_paths():
    draw = random.Random(3)
    for _ in range(150):
        said, heard = (parse_transcript(f"x {sentence(draw, 'abc', 3, 1)[0]}".split(), "", 1) for _ in range(2))
        found = (jiwer.process_words(" ".join(a), " ".join(b)) for a, b in product(paths(said), paths(heard)))
        fewest = min(each.substitutions + each.deletions + each.insertions for each in found)
        assert score({"u": said}, {"u": heard}).counts.errors == fewest


@pytest.fixture
def scored(tmp_path, cli):
    def run(reference, hypothesis, *flags, fails=False):
        for name, text in ("r", reference), ("h", hypothesis):
            (tmp_path / name).write_text(text)
        result = cli("score", tmp_path / "r", tmp_path / "h", "--json", *flags, fails=fails)
        record = {} if fails else json.loads(result.stdout)
        return record.get("errors"), record.get("words"), result.stderr

    return run


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("a {b / d} c (s-1)\na b c (s-2)\n", "a d c (s-1)\na @ b c (s-2)\n", (0, 6)),
        ("a{b/d e}c and/or (s-1)", "s-1 a d e c and/or", (0, 5)),
        ("<s> { a / b } </s> (s-1)", "b (s-1)", (0, 1)),
        ("a (uh) (um) b (s-1)", "s-1 a (uh) b", (0, 4)),
        ("{NOISE} b { t (s-1)", "s-1 {NOISE} b { t", (0, 4)),
        ("u1 @ (uh) b", "u1 b", (2, 3)),
        ("u1 1 spk 0.00 2.00 <o,f0,male> a b", "u1 1 0.10 0.20 a\nu1 1 0.40 0.20 b", (0, 2)),
        ("U1 A 1089 0.0 2.0 7\nU1 B 12 0 2 8", "u1 2 0 0.5 8\nu1 1 0.4 0.2 7", (0, 2)),
        ("u1 1 ann 0 2 a\nu1 1 bo 2 4 b", "u1 1 0 1 a\nu1 1 2 1 b", (0, 2)),
        (
            "u1 1 ann 0.0 2.0 it is",
            "u1 1 * * <ALT_BEGIN>\nu1 1 0.1 0.4 it's\nu1 1 * * <ALT>\n"
            "u1 1 0.1 0.2 it\nu1 1 0.3 0.2 is\nu1 1 * * <ALT_END>",
            (0, 2),
        ),
        ("r 1 ann 0.0 2.0 a\nr 1 ann 2.0 5.0 IgnoreTimeSegmentInScoring", "r 1 0.2 0.3 a\nr 1 2.5 0.3 la", (0, 1)),
        ("a;noun b;;x c\\;d { e;y / f } g; (s-1)", "a;verb b c\\;d;z e g; (s-1)", (0, 5)),
        ("r 1 ann 0.0 2.0 a b", "r 1 0.1 0.2 a;noun\nr 1 0.5 0.2 c;;b", (1, 2)),
        ("one two (s-a1)\nthree (s-b1)", "one two (S-A1)\nthree (s-b1)", (0, 3)),
        ("u1 a\nU1 b", "U1 b\nu1 a", (0, 2)),
        ("r A 0.1 0.2 a\nr B 0.1 0.2 b\nr B 0.5 0.2 (uh)", "R 2 0.1 0.2 b\nR 1 0.1 0.2 a", (0, 3)),
        ("r A 0.1 0.2 a\nr B 0.1 0.2 b", "r B 0.1 0.2 b", (1, 2)),
        ("r B 0.1 0.2 b", "r A 0.1 0.2 a\nr B 0.1 0.2 b", (0, 1)),
        ("r 0 0.1 0.2 a", "r 1 0.1 0.2 a", (0, 1)),
        ("r1 A 0.1 0.2 a\nr1 A * * <ALT_BEGIN>\nr1 A 0.5 0.2 uh\nr1 A * * <ALT>\nr1 A * * <ALT_END>", "r1 a", (0, 1)),
        ("u1 from 1.5 2.5\nu2 b\nu3 c", "u1 from 1.5 2.5\nu2 b\nu3 c", (0, 5)),
        ("u1 a (noise)\nu2 b\nu3 c", "u1 a\nu2 read(2)\nu3 c", (2, 4)),
    ],
)
def test_each_form_is_read_under_any_name(scored, reference, hypothesis, counts):
    *found, messages = scored(reference, hypothesis)
    assert tuple(found) == counts
    assert "two forms" not in messages


@pytest.mark.parametrize(
    ("reference", "hypothesis", "message"),
    [
        ("a b (s-1)\nc d\ne f (s-3)", "s-1 a", "r:2: the line does not end with an id"),
        ("a b (s-1)\nc d (s-1)", "s-1 a", "r:2: the id 's-1' is repeated"),
        ("a { b / c (s-1)", "s-1 a", "r:1: a { is never closed"),
        ("a { b / } (s-1)", "s-1 a", "r:1: an alternative is empty"),
        ("{ a / " * 30 + "b" + " }" * 30 + " (s-1)", "s-1 a", "nested"),
        ("{ a / @ } (s-1)", "s-1", "no words at all"),
        ("u1 a\nu2 b\nu3 c", "u1 1 0.1 0.2 a\nu2 1 0.1 b\nu3 1 0.1 0.2 c", "h:2: 'u2 1 0.1 b' is not a line of a CTM"),
        ("u1 a", "u1 1 0,10 0,20 a", "h:1: "),
        ("u1 1 s 0.0 1.0 a\nu2 1 s 0.0 b\nu3 1 s 0.0 1.0 c", "u1 1 0.1 0.2 a", "r:2: "),
        ("u1 1 s 2.0 1.0 a", "u1 1 0.1 0.2 a", "r:1: no segment can last"),
        ("u1 1 s 0.0 1.0 a", "u1 a", "need words with times"),
        ("u1 1 s 0.0 1.0 a", "u2 1 0.1 0.2 a", "none of its recordings"),
        ("u1 1 s 0.0 1.0 a", "u1 1 * * <ALT_BEGIN>\nu1 1 0.1 0.2 a\nu1 1 0.3 0.2 a", "h:1: these alternatives"),
        ("the cat\nthe dog", "the cat\nthe dog", "--plain"),
        ("the cat sat\nsome dog ran", "the cat sat\nsum dog ran", "--plain"),
        ("u1 1 0 1 yes\nu2 1 0 1 no", "u1 yes", "r:1: fits two forms"),
        ("u1 yes", "u1 0.10 0.20 yes\nu2 0.10 0.20 no", "h:1: fits two forms"),
        ("u1 yes", "u1 left 0.10 0.20 yes", "h:1: fits two forms"),
    ],
)
def test_a_line_that_breaks_the_pattern_is_named(scored, reference, hypothesis, message):
    assert message in scored(reference, hypothesis, fails=True)[2]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("the cat sat\na dog ran", "r:1: 2 line(s) begin with what looks like a word"),
        ("u1 a\nsome words\nu3 b", "r:2: 1 line(s) begin with what looks like a word"),
        ("u1 yes\nI do", "r:2: 1 line(s) begin with what looks like a word"),
        ("u1 a (noise)\nu2 b (laugh)", "r:1: fits two forms, and the file is read as 'id words...'"),
        ("yes (ann)\nno (bo)", "r:1: fits two forms, and the file is read as trn"),
    ],
)
def test_a_guess_is_never_silent(scored, reference, message):
    assert message in scored(reference, reference)[2]


def test_an_empty_stm_file_is_blamed_and_not_the_hypotheses(tmp_path, cli):
    (tmp_path / "r.stm").write_text(";; a comment\n")
    (tmp_path / "h.ctm").write_text("u1 1 0.1 0.2 a\n")
    assert "r.stm: has no segments" in cli("score", tmp_path / "r.stm", tmp_path / "h.ctm", fails=True).stderr


def test_sentences_without_ids(scored):
    assert scored("the cat sat\nthe dog\nran\n\n", "the cat sat\n\nran\n", "--plain") == (2, 6, "")
    assert "has 1 line(s)" in scored("a\nb\n", "a\n", "--plain", fails=True)[2]


def test_a_script_without_spaces(scored):
    files = "u1 他们昨天来了\nu2 我喜欢喝茶\n", "u1 他们昨天来啦\nu2 我 喜欢 喝 茶\n"
    assert "--characters" in scored(*files)[2]
    assert scored(*files, "--characters") == (1, 11, "")


@needs_sclite
def test_characters_are_sclites(tmp_path, scored):
    draw = random.Random(4)
    said = [draw.choices(["天气", "好", "é", "北京", "去", "ab", "明天"], k=6) for _ in range(50)]
    sides = said, [misheard(draw, words) for words in said]
    files = ["".join(f"{' '.join(words)} (s-{at})\n" for at, words in enumerate(side)) for side in sides]
    errors, characters, _ = scored(*files, "--characters")
    theirs = sclite(tmp_path, "-r", "r", "-h", "h", "-i", "rm", "-e", "utf-8", "-c").values()
    assert (errors, characters) == (sum(sum(row[1:]) for row in theirs), sum(row[0] for row in theirs))


def test_punctuation(scored):
    files = "u1 «Well-known», don\u2019t [noise] pay 3.5 — yes,no. We're\n", "u1 Well known don't pay 3.5 yes no Were\n"
    assert "--ignore-punctuation" in scored(*files)[2]
    assert scored(*files, "--ignore-punctuation", "--ignore", "[noise]") == (1, 8, "")


def test_the_report_names_the_unit_that_it_counts(tmp_path, cli):
    (tmp_path / "r").write_text("u1 他们昨天来了\nu2 我喜欢喝茶\n")
    (tmp_path / "h").write_text("u1 他们昨天来啦\nu2 我喜欢喝茶\n")
    files = tmp_path / "r", tmp_path / "h"
    assert cli("score", *files).stdout.startswith("WER 50.00% (1/2)")
    assert cli("score", *files, "--characters").stdout.startswith("CER 9.09% (1/11)")


def test_a_table_takes_an_stm_files_speakers_and_its_alternatives(tmp_path, cli):
    (tmp_path / "r").write_text("f 1 ann 0.0 2.0 { a b / c } d\nf 1 bo 2.0 4.0 e f\n")
    (tmp_path / "x").write_text("f 1 0.1 0.1 a\nf 1 0.2 0.1 b\nf 1 2.5 0.1 e\n")
    (tmp_path / "y").write_text("f 1 0.1 0.1 c\nf 1 0.2 0.1 d\nf 1 2.5 0.1 e\n")
    _, row = json.loads(cli("table", *(tmp_path / name for name in "rxy"), "--format", "json").stdout)["results"]
    assert (row["by"], row["speakers_better"], row["speakers_worse"]) == ("speaker", 1, 0)
    assert row["difference"] == pytest.approx(100 * (1 / 4 - 2 / 5))
