"""Random legal topologies, with random parameters and a few short utterances."""

import graphlib

import numpy as np

from tests.oracle.bridge import LEXICON, Case

SILENCES = ["none", "none", "optional", "required"]


def random_case(seed):
    random = np.random.default_rng(seed)
    topology = _skeleton(random)
    variables = topology["variables"]
    _add_finite_parents(variables, random)
    widths = {name: int(random.integers(1, 3)) for name, spec in variables.items() if "stream" in spec}
    hide = tuple(name for name in list(widths)[:-1] if random.random() < 0.35)
    patchy = [name for name in widths if name not in hide and random.random() < 0.3]
    _add_gaussian_options(variables, widths, {*hide, *patchy}, random)

    counts = [1, 2]
    sentences = [tuple(str(word) for word in random.choice(list(LEXICON), count)) for count in counts]
    units = {name: (random.normal(0, 5), np.exp(random.normal(0, 2))) for name in widths}
    utterances = []
    for words in sentences:
        length, streams = _fewest_frames(topology, words) + random.integers(1, 4), {}
        for name, (offset, scale) in units.items():
            frames = streams[name] = ((offset + random.normal(size=(length, widths[name]))) * scale).astype(np.float32)
            if "reserve" in variables[name]:
                frames[random.random(length) < 0.3] = 0
            if name in patchy:
                frames[1:][random.random(length - 1) < 0.4, random.integers(widths[name])] = np.nan
        utterances.append(streams)
    return _with_scores(Case(topology, sentences, utterances, hide).started(random), random)


def _with_scores(case, random):
    """Now and then, with a classifier's scores for one of the finite variables."""
    if random.random() > 0.3:
        return case
    parent = _pick(random, sorted(case.model.topology.finite))
    spec = {"type": "scores", "stream": "s", "parents": [parent], "weight": _pick(random, [1, 0.5, 1.7])}
    case.topology["variables"]["s"], missing = spec, _pick(random, [0, 0, 0.4])
    for streams in case.utterances:
        streams["s"] = np.log(random.dirichlet([1] * case.model.inventory.size(parent), len(streams["g0"])))
        streams["s"][1:][random.random(len(streams["s"]) - 1) < missing, 0] = np.nan
    hide = case.hide + ("s",) * (random.random() < 0.15)
    return Case(case.topology, case.sentences, case.utterances, hide).started(random)


def _pick(random, options):
    return options[random.integers(len(options))]


def _skeleton(random):
    """The top-level keys, and the variables without their parents."""
    chains, meet = _pick(random, [1, 1, 2, 2, 2, 3]), _pick(random, ["word", "word", "unit"])
    unit, variables = _pick(random, ["word", "phone"]), {}
    for index in range(chains):
        own = unit if meet == "unit" else _pick(random, ["word", "phone"])
        states = random.integers(1, 5 if own == "word" and chains < 3 else 4 if own == "word" else 3)
        variables[f"q{index}"] = {"type": "chain", "unit": own, "states": int(states)}
    ends, between = _pick(random, SILENCES), _pick(random, SILENCES)
    silence = {"ends": ends, "between": between, "own_ends": random.random() < 0.4, "states": _pick(random, [1, 1, 2])}
    if random.random() < 0.4:
        named = ["c", "sil"] if ends != "none" or between != "none" else ["c"]
        variables["k"] = {"type": "class", "of": f"q{random.integers(chains)}", "classes": {"x": named, "y": "rest"}}
    for index in range(_pick(random, [[0, 1, 2, 2, 3], [0, 1, 1, 2], [0, 1]][chains - 1])):
        spec = variables[f"d{index}"] = {"type": "discrete", "values": 2 if index else _pick(random, [2, 3])}
        if random.random() < 0.7:
            spec |= {"stream": f"d{index}"} | ({"reserve": 0} if random.random() < 0.3 else {})
    for index in range(_pick(random, [1, 2, 2, 3, 3, 4])):
        covariance, mixtures = _pick(random, ["diagonal", "diagonal", "full"]), _pick(random, [1, 1, 2, 3][: 5 - index])
        spec = {"type": "gaussian", "stream": f"g{index}", "covariance": covariance, "mixtures": mixtures}
        variables[f"g{index}"] = spec
    topology = {"variables": variables, "silence": silence, "meet": meet}
    if chains == 1 and random.random() < 0.3:
        topology["silence"] = ends if ends != "none" else between
    return topology | ({"max_lag": _pick(random, [1, 1, 2])} if random.random() < 0.4 else {})


def _add_finite_parents(variables, random):
    finite = [name for name, spec in variables.items() if spec["type"] != "gaussian"]
    # Leaving a word decides every chain's value, and hangs on the first chain's discrete parents.
    needs = {name: [spec["of"]] if "of" in spec else [] for name, spec in variables.items()} | {"exit": []}
    for name in variables:
        needs[name] += ["exit"] * name.startswith("q")
    for name in map(str, random.permutation([name for name in variables if name != "k"])):
        parents = variables[name]["parents"] = []
        for parent in map(str, random.choice(finite, random.integers(name.startswith("g"), 4 - name.startswith("q")))):
            if random.random() < 0.35 or parent == name:
                parents += [f"{parent}(-1)"] * (parent != name or name.startswith("d"))
                continue
            child = "exit" if name == "q0" and parent.startswith("d") else name
            try:
                graphlib.TopologicalSorter(needs | {child: [*needs[child], parent]}).prepare()
            except graphlib.CycleError:
                continue
            needs[child].append(parent)
            parents.append(parent)
        parents[:] = dict.fromkeys(parents)


def _add_gaussian_options(variables, widths, uncertain, random):
    gaussians = [name for name, spec in variables.items() if spec["type"] == "gaussian"]
    for index, name in enumerate(gaussians):
        spec = variables[name]
        spec["shared_weights"] = [parent for parent in spec["parents"] if random.random() < 0.2]
        continuous = [parent for parent in gaussians[:index] if random.random() < 0.6]
        continuous += [f"{parent}(-1)" for parent in gaussians if parent not in uncertain and random.random() < 0.2]
        spec["parents"] = [str(parent) for parent in random.permutation(spec["parents"] + continuous)]
        spec["shifts"] = {
            parent: "own" if widths[parent[:2]] == widths[name] and random.random() < 0.5 else [widths[name]]
            for parent in continuous
            if random.random() < 0.3
        }
    tied = any(parent in uncertain for name in gaussians for parent in variables[name]["parents"] if parent[0] == "g")
    for name in gaussians:
        if (not tied or (len(gaussians) == 2 and name == "g1")) and random.random() < 0.3:
            variables[name]["weight"] = _pick(random, [0.5, 1.7])


def _fewest_frames(topology, words):
    """Enough for the longest pronunciations and the silences that are required."""
    chains = [spec for spec in topology["variables"].values() if spec["type"] == "chain"]
    frames = sum(
        max(spec["states"] * (max(map(len, LEXICON[word])) if spec["unit"] == "phone" else 1) for spec in chains)
        for word in words
    )
    silence = topology["silence"]
    if isinstance(silence, str):
        return frames + {"none": 0, "optional": 2, "required": 6}[silence]
    required = 2 * (silence["ends"] == "required") + (len(words) - 1) * (silence["between"] == "required")
    return frames + required * silence["states"]
