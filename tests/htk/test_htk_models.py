import contextlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import dbnasr
from dbnasr.engine.streams import find_roles
from dbnasr.features.features import Features
from dbnasr.features.store.reader import load_features
from dbnasr.htk.importing import import_model
from dbnasr.io.htk_features import read_parameters
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.io.mlf import read_mlf
from dbnasr.io.transcripts import read_words
from dbnasr.model.file import load_model, save_model
from dbnasr.support.errors import UserError
from dbnasr.training.em import TrainingSet, maximise
from tests.cli.tones import TOPOLOGY, tones
from tests.htk.htk import MMF, needs_htk, run_htk
from tests.io.mutations import mutations


def imported(folder, text=MMF, encoding="utf-8"):
    (folder / "mmf").write_text(text, encoding)
    return import_model([folder / "mmf"])


def expectation(model, features, transcripts):
    return TrainingSet.compile(model, find_roles(model.topology, features), features, transcripts).expect(model)


def same_words(*paths):
    ours, theirs = map(read_words, paths)
    print(same := sum(tuple(ours[name]) == tuple(words) for name, words in theirs.items()), "of", len(theirs))
    return same


def test_macros_streams_and_covariances_give_htk_s_density(tmp_path):
    model, frame = imported(tmp_path, MMF.replace("\n", "\r\n"), "utf-16"), np.array([[2, 3, 5]], np.float32)
    first = 0.4 * multivariate_normal([1, 2], [1, 2]).pdf([2, 3])
    first += 0.6 * multivariate_normal([3, 4], np.linalg.inv([[2, 1], [1, 3]])).pdf([2, 3])
    expected = np.log(first) + 0.5 * multivariate_normal(7, 4).logpdf(5) + np.log(0.25)
    found = expectation(model, Features(["u"], np.array([0, 1]), {"mfcc": frame}), {0: ("café",)})
    assert found.log_likelihoods == pytest.approx([expected], abs=1e-4)


def test_an_exported_model_comes_back(tmp_path, cli):
    save_model(model := imported(tmp_path, MMF.replace("~h no", '~h "7-up"')), tmp_path / "model")
    cli("export-model", tmp_path / "model", "-o", tmp_path)
    assert (tmp_path / "dict").read_text() == "!ENTER []\n!EXIT []\n7-up %37%2Dup\n</s> []\n<s> []\ncafé café\n"
    cli("import-model", tmp_path / "hmmdefs", "--lexicon", tmp_path / "dict", "-o", tmp_path / "again")
    for key, array in load_model(tmp_path / "again").arrays().items():
        np.testing.assert_allclose(array, model.arrays()[key], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 0 .9 .1", "0 0 1 0", "mmf:11: in 'no', whose emitting states count from 1 here, state 1 cannot be left"),
        ("0 .5 .5 0", "0 .5 0 .5", "state 2 cannot be reached"),
        ("0 .5 .5 0", "0 .5 .2 0", "does not sum to 1"),
        ("<nullD>", "<GammaD>", "mmf:1: <GAMMAD> is a duration model"),
        ('2 ~m "m"\n~h', "2 <TMix> a 1\n~h", "mmf:9: <TMIX> is a tied mixture"),
        ("<State> 3 <SWeights> 2 1 .5", "<State> 3", "<SWEIGHTS> that differ"),
        ("<Variance> 1 4", "<Variance> 1 0", "mmf:2: 0 is out of range"),
        ("<InvCovar> 2 2 1 3", "<InvCovar> 2 2 5 3", "not positive definite"),
        ("<Mixture> 3 .6", "<Mixture> 3 .1", "sum to 0.5"),
        ("<NumStates> 4", "<NumStates> 999999999", "a whole number from 3 to 1002"),
        ('~s "s" ~t', '~s "z" ~t', '~s "z" is not defined'),
        ("0 0 0 0\n<EndHMM>\n", "0 0", "exactly 16 number(s)"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(UserError, match=re.escape(message)):
        imported(tmp_path, MMF.replace(old, new))


def test_a_tee_model_that_no_word_uses_is_left_out(tmp_path, cli):
    (tmp_path / "mmf").write_text(MMF.replace("0 1 0  0 .75", "0 .7 .3  0 .75"))
    (tmp_path / "dict").write_text("NO no\n")
    said = cli("import-model", tmp_path / "mmf", "--lexicon", tmp_path / "dict", "-o", tmp_path / "model").stderr
    assert "left out: café" in said
    assert load_model(tmp_path / "model").inventory.units == {"state": {"no": 2}}


def test_shared_components_cannot_expand_past_the_limit(tmp_path):
    vector = "2000 " + "1 " * 2000
    text = f'~o <VecSize> 2000 ~m "m" <Mean> {vector} <Variance> {vector} ~t "t" <TransP> 3 0 1 0 0 .5 .5 0 0 0'
    state = "<NumMixes> 1000 " + "".join(f'<Mixture> {k + 1} .001 ~m "m" ' for k in range(1000))
    text += "".join(f' ~h w{k} <BeginHMM> <NumStates> 3 <State> 2 {state} ~t "t" <EndHMM>' for k in range(13))
    with pytest.raises(UserError, match="limit of 50,000,000 parameters"):
        imported(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "option", "text", "message"),
    [
        ("no-a+no", "--lexicon", "NO no a", "no HMM for 1 triphone(s) of the dictionary: no-a. Give the list"),
        ("a", "--lexicon", "NO No", "there is no HMM for No. Did you mean 'no'?"),
        ("a", "--front-end", "TARGETKIND = MFCC_E\nTARGETRATE = 1e5", "makes MFCC_E, and the HMMs take MFCC_0"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, cli, name, option, text, message):
    (tmp_path / "mmf").write_text(MMF.replace("caf\\303\\251", name))
    (tmp_path / "file").write_text(text)
    result = cli("import-model", tmp_path / "mmf", option, tmp_path / "file", "-o", tmp_path / "m", fails=True)
    assert message in result.stderr


@given(st.data())
def test_fuzzed_definitions_give_only_clean_errors(tmp_path, data):
    with contextlib.suppress(UserError):
        assert all(
            np.isfinite(array).all() for array in imported(tmp_path, data.draw(mutations(MMF))).arrays().values()
        )


def test_one_em_step_is_herest_s(shared):
    folder = shared / "reference/htk/em-step"
    before, after = (import_model([folder / f"{n}.mmf"], overrides=["silence=required"]) for n in ("before", "after"))
    rows = [line.split() for line in (folder / "log-likelihood.tsv").read_text().splitlines()[1:]]
    names, units = [row[0] for row in rows], read_words(folder / "units.mlf")
    frames = [read_parameters(folder / f"feats/{name}.htk").values.astype(np.float32) for name in names]
    features = Features(names, np.cumsum([0, *map(len, frames)]), {"mfcc": np.vstack(frames)})
    found = expectation(before, features, {index: (units[name][1],) for index, name in enumerate(names)})
    ours, theirs = maximise(before, found.statistics).distributions, after.distributions
    mixtures, expected = ours["acoustics"], theirs["acoustics"]
    seen = mixtures.occupancy[:, None] * mixtures.weights > 1
    errors = {
        "log-likelihood": found.log_likelihoods / np.diff(features.offsets) - [float(row[2]) for row in rows],
        "means": ((mixtures.means - expected.means) / np.sqrt(expected.variances))[seen],
        "variances": (mixtures.variances / expected.variances - 1)[seen],
        "weights": mixtures.weights - expected.weights,
        "transitions": ours["state"].probabilities - theirs["state"].probabilities,
    }
    print(worst := {name: float(np.abs(error).max()) for name, error in errors.items()}, seen.sum(), seen.size)
    assert seen.mean() > 0.9
    assert max(worst.values()) < 1e-3


@pytest.fixture(scope="module")
def an4(shared, cli, tmp_path_factory):
    """HTK's monophones, and the test set coded as they expect."""
    folder, htk = tmp_path_factory.mktemp("an4"), shared / "reference/htk/an4"
    recordings = (shared / "corpora/an4/wav/an4test_clstk").glob("*/*.wav")
    (folder / "wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in recordings))
    (folder / "text").write_text("".join(f"{n} {' '.join(w)}\n" for n, w in read_words(htk / "reference.mlf").items()))
    cli("feat-extract", htk / "front.cfg", folder, "--jobs", 1)
    files = "--lexicon", htk / "dict", "--front-end", htk / "front.cfg"
    cli("import-model", htk / "monophones.mmf", *files, "-o", folder / "model")
    return folder, htk


def test_decode_gives_hvite_s_words(an4, cli):
    folder, htk = an4
    cli("decode", folder / "model", folder, "-o", folder / "hyp", "--grammar", htk / "loop.gram", "--word-penalty", -40)
    assert same_words(folder / "hyp", htk / "loop.rec.mlf") >= 128


@pytest.mark.parametrize(
    ("name", "listed"), [("monophones", "hmmlist"), pytest.param("triphones", "tiedlist", marks=pytest.mark.slow)]
)
def test_the_models_of_the_htk_book_s_tutorial_give_hvite_s_words(an4, cli, tmp_path, name, listed):
    htk = an4[1].parent / "tutorial"
    for file in "wav.scp", "text":
        shutil.copy(an4[0] / file, tmp_path)
    cli("feat-extract", htk / "front.cfg", tmp_path, "--jobs", 1)
    files = htk / name / "macros", htk / name / "hmmdefs", "--lexicon", htk / "dict", "--hmm-list", htk / name / listed
    cli("import-model", *files, "-o", tmp_path / "model")
    options = "--lm", htk / "bigram", "--lm-weight", 12, "--word-penalty", 0, "--beam", 400
    cli("decode", tmp_path / "model", tmp_path, "-o", tmp_path / "hyp", *options)
    assert same_words(tmp_path / "hyp", htk / name / "test.rec.mlf") >= 128


def test_align_gives_hvite_s_boundaries(an4, cli):
    folder, htk = an4
    cli("align", folder / "model", folder, "-o", folder / "aligned", "--format", "mlf")
    ours, near = read_mlf(folder / "aligned/phones.mlf"), []
    for name, phones in read_mlf(htk / "aligned.mlf", level=0).items():
        for phone in phones[1:]:
            near.append(any(own.word == phone.word and abs(own.start - phone.start) < 0.011 for own in ours[name]))
    print(sum(near), "of", len(near))
    assert np.mean(near) >= 0.99


def test_the_model_takes_hcopy_s_files_too_but_no_other_kind(an4, shared, cli, tmp_path):
    (tmp_path / "text").write_text("0_theo_0\n")
    (tmp_path / "scp").write_text(f"{shared}/reference/htk/em-step/feats/0_theo_0.htk")
    cli("import-features", tmp_path / "scp", tmp_path)
    cli("decode", an4[0] / "model", tmp_path, "-o", tmp_path / "hyp")
    cli("import-model", an4[1] / "monophones.mmf", "-o", tmp_path / "bare")
    cli("decode", tmp_path / "bare", an4[0], "-o", tmp_path / "hyp")
    cli("feat-extract", "mfcc", other := tones(tmp_path / "other", 2))
    assert "its kind is MFCC_E_D_A" in cli("decode", tmp_path / "bare", other, "-o", other / "hyp", fails=True).stderr


def test_more_than_an_hmm_is_not_exported(tmp_path, cli):
    cli("feat-extract", "mfcc", tones(tmp_path, 4))
    context = "variables.context={type: discrete, values: 2, parents: [state]}"
    cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "model", "--set", context, "--iterations", 1)
    result = cli("export-model", tmp_path / "model", "-o", tmp_path / "htk", fails=True)
    assert "'context' cannot be represented in HTK: it is a discrete variable" in result.stderr


@needs_htk
@pytest.mark.parametrize(("rate", "covariance"), [(8000, "diagonal"), (16000, "full")])
def test_hvite_decodes_with_an_exported_model(tmp_path, cli, rate, covariance):
    stream = "streams.mfcc={type: mfcc, cepstra: 4, c0: true, deltas: 1, low_hz: 100}"
    cli("feat-extract", "mfcc", tones(tmp_path, 12, rate=rate), "--set", stream)
    settings = "--set", f"variables.acoustics.covariance={covariance}", "--set", "silence=required"
    cli("train-em", *TOPOLOGY, tmp_path, "-o", tmp_path / "model", *settings)
    cli("export-model", tmp_path / "model", "-o", tmp_path)
    (tmp_path / "grammar").write_text("( !ENTER ( high | low ) !EXIT )\n")
    features = load_features(tmp_path)
    run_htk(
        tmp_path,
        "HParse grammar network",
        "HCopy -C config u00.wav u00.htk",
        "HVite -C config -H hmmdefs -w network -i htk.mlf dict hmmlist "
        + " ".join(f"{u}.wav" for u in features.utterances),
    )
    cli("decode", tmp_path / "model", tmp_path, "-o", tmp_path / "own.mlf")
    np.testing.assert_allclose(
        read_parameters(tmp_path / "u00.htk").values, features.streams["mfcc"][features.rows(0)], atol=1e-3
    )
    ours, theirs = read_mlf(tmp_path / "own.mlf"), read_mlf(tmp_path / "htk.mlf")
    assert {name: tuple(word.word for word in words) for name, words in theirs.items()} == read_transcripts(
        tmp_path / "text"
    )
    for name, [word] in theirs.items():
        assert (word.start, word.end) == pytest.approx((ours[name][0].start, ours[name][0].end), abs=0.005)


@needs_htk
@pytest.mark.slow
def test_hvite_gives_the_words_of_exported_cross_word_triphones(shared, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tied.yaml").write_text(
        """silence: required
variables:
  state: {type: chain, unit: phone, states: 3}
  tied: {type: tree, of: state, leaves: 300}
  acoustics: {type: gaussian, stream: mfcc, parents: [tied], gaussians: 1000}
"""
    )
    cli("prepare", "an4", shared / "corpora/an4", ".")
    for command in (
        "feat-extract mfcc train test",
        "train-em tied.yaml train --lexicon lexicon.txt -o model",
        "train-lm train --lexicon lexicon.txt -o bigram",
        "decode model test -o hyp --lm bigram --lm-weight 12 --word-penalty 0 --beam 400",
        "export-model model -o htk --binary",
        "export-features test -o features --format htk",
    ):
        cli(*command.split())
    features = " ".join(map(str, Path("features").glob("*.htk")))
    run_htk(
        tmp_path,
        "HBuild -n bigram -s <s> </s> htk/dict network",
        f"HVite -C htk/config -H htk/hmmdefs -w network -t 400 -s 12 -r 12 -i htk.mlf htk/dict htk/hmmlist {features}",
    )
    assert same_words("hyp", "htk.mlf") >= 128


def test_fifty_joined_files_keep_their_times_with_ten_words_left_out(an4):
    model, data = dbnasr.load_model(an4[0] / "model"), dbnasr.load_data(an4[0])[:50]
    frames, words = data.streams["mfcc"], [word for own in data.transcripts for word in own]
    alone = zip(np.cumsum([0, *map(len, frames)]), model.align(data, jobs=1), strict=False)
    starts = [offset + word.start for offset, tiers in alone for word in tiers["words"]]
    (joined,) = model.align(dbnasr.Data({"mfcc": [np.vstack(frames)]}, transcripts=[words[:100] + words[110:]]))
    errors = np.abs(np.array([word.start for word in joined["words"]]) - (starts[:100] + starts[110:]))
    assert (errors > 50).sum() <= 4
    assert any(mark.start < starts[105] < mark.end for mark in joined["unmatched"])
