import re
from functools import cache

import pytest

from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import read_lexicon
from dbnasr.decoding.decode import recognise
from dbnasr.decoding.settings import Settings
from dbnasr.features.store.reader import load_features
from dbnasr.lm.word_graph import isolated
from dbnasr.model.topology import load_topology
from dbnasr.support.bundled import bundled_configs
from dbnasr.training.train import train

FRONT_END = re.compile(r"Front end: ([\w-]+-paper)")
FILES = bundled_configs("models")
FAMILIES = "auxiliary/", "multiband/", "multistream/", "baseline/discrete", "baseline/phones-", "baseline/plp-"
SYSTEMS = [name for name in FILES if name.startswith(FAMILIES) and "recommended" not in name]


@pytest.fixture(scope="module")
def trained(cli, corpora, tmp_path_factory):
    """A topology's model, with the features and transcripts of the front end that its file names."""
    folder = tmp_path_factory.mktemp("topologies")

    @cache
    def data(front_end):
        cli("prepare", "fsdd", corpora / "fsdd", folder / front_end)
        cli("feat-extract", front_end, folder / front_end / "train", "--jobs", 1)
        directory = read_data_dir(folder / front_end / "train")
        return load_features(directory), directory.transcripts, read_lexicon(folder / front_end / "lexicon.txt")

    @cache
    def model(name):
        features, transcripts, lexicon = data(FRONT_END.search(FILES[name].read_text())[1])
        return (
            train(load_topology(name, ["training.iterations=2"]), features, transcripts, lexicon),
            features,
            transcripts,
        )

    return model


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_system_learns_easy_words_and_knows_them_with_a_variable_hidden(trained, name):
    model, features, transcripts = trained(name)
    graph = isolated(sorted({words[0] for words in transcripts.values()}))
    observables = list(model.topology.observables)
    for hide in [[], observables[:1]][: len(observables)]:
        found = recognise(model, features, graph, Settings(), hide=hide)
        right = [found[key].words == tuple(words) for key, words in transcripts.items()]
        assert sum(right) >= 0.9 * len(right), hide


@pytest.mark.parametrize(
    ("system", "baseline"),
    [
        ("energy-dependent", "phones-6"),
        ("rate-independent", "phones-6"),
        ("discrete-pitch-4", "discrete-4"),
        ("sync-mfcc-plp-jrasta", "plp-11"),
        ("async-pair", "sync-pair"),
        ("coupled-2-bands", "full-band"),
    ],
)
def test_a_baseline_of_equal_size_is_within_a_fifth(trained, system, baseline):
    first, second = (next(name for name in SYSTEMS if name.endswith(f"/{end}")) for end in (system, baseline))
    assert trained(first)[0].count_parameters() == pytest.approx(trained(second)[0].count_parameters(), rel=0.2)
