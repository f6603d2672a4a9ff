"""Random legal topologies, with random parameters and a few short utterances."""

import copy
import graphlib
import importlib.util
import itertools
from dataclasses import replace

import numpy as np

from dbnasr.model.topology import load_topology
from dbnasr.model.usage import AlignedWord, PronunciationCounts
from dbnasr.support.errors import UserError
from dbnasr.training.checkpoint import with_provenance
from tests.oracle.bridge import LEXICON, Case
from tests.oracle.words import for_unit

SILENCES = ["none", "optional", "optional", "required"]
UNITS = ["word", "word", "phone", "phone", "phone", "letter"]


def random_case(seed):
    random = np.random.default_rng(seed)
    topology = _skeleton(random)
    variables = topology["variables"]
    _add_units_own(topology, random)
    _add_functions(topology, random)
    _add_finite_parents(variables, random)
    widths = {name: int(random.integers(1, 3)) for name, spec in variables.items() if "stream" in spec}
    hide = tuple(name for name in list(widths)[:-1] if random.random() < 0.35)
    patchy = [name for name in widths if name not in hide and random.random() < 0.3]
    _add_gaussian_options(
        variables, widths | _add_projections(variables, widths, patchy, random), {*hide, *patchy}, random
    )

    _add_gmtk_features(topology, {*hide, *patchy}, np.random.default_rng([seed, 1]))

    counts = [1, 2]
    sentences = [tuple(str(word) for word in random.choice(list(LEXICON), count)) for count in counts]
    units = {name: (random.normal(0, 5), np.exp(random.normal(0, 2))) for name in widths}
    utterances = []
    for words in sentences:
        length, streams = _fewest_frames(topology, words) + random.integers(1, 4), {}
        for name, (offset, scale) in units.items():
            frames = streams[name] = ((offset + random.normal(size=(length, widths[name]))) * scale).astype(np.float32)
            if variables[name].get("constant"):
                frames[:] = frames[0]
            elif "reserve" in variables[name]:
                frames[random.random(length) < 0.3] = 0
            if name in patchy:
                frames[1:][random.random(length - 1) < 0.4, random.integers(widths[name])] = np.nan
        utterances.append(streams)
    if not topology.get("transcripts", True):
        return Case(topology, [("series",)] * len(sentences), utterances, hide).started(
            random, {"series": [("series",)]}
        )
    return _with_usage(_with_scores(Case(topology, sentences, utterances, hide).started(random), random), random)


def _with_usage(case, random):
    """Now and then, with the probabilities of a lexicon, those that training learns, and that of HTK's tee model."""
    by_phones = any(chain.unit == "phone" for chain in case.model.topology.chains.values())
    given = {"b": random.uniform(0.1, 1, 2).tolist()} if by_phones and random.random() < 0.3 else {}
    words = [_pick(random, list(LEXICON)) for _ in range(6 * (random.random() < 0.35))]
    heard = [AlignedWord(word, _pick(random, LEXICON[word][: 1 + by_phones]), random.random() < 0.4) for word in words]
    tee = random.uniform(0.1, 0.9) if random.random() < 0.15 else 0.0
    return replace(case, model=with_provenance(case.model, tee=tee)).with_usage(PronunciationCounts.count(heard), given)


def _with_scores(case, random):
    """Now and then, with a network, or with a classifier's scores for one of the finite variables."""
    if random.random() > 0.3:
        return case
    if importlib.util.find_spec("torch") and random.random() < 0.4:
        return _with_network(case, random)
    parent = _pick(random, sorted(case.model.topology.finite - case.model.inventory.trees.keys()))
    spec = {"type": "scores", "stream": "s", "parents": [parent], "weight": _pick(random, [1, 0.5, 1.7])}
    case.topology["variables"]["s"], missing = spec, _pick(random, [0, 0, 0.4])
    for streams in case.utterances:
        streams["s"] = np.log(random.dirichlet([1] * case.model.inventory.size(parent), len(streams["g0"])))
        streams["s"][1:][random.random(len(streams["s"]) - 1) < missing, 0] = np.nan
    hide = case.hide + ("s",) * (random.random() < 0.15)
    return Case(case.topology, case.sentences, case.utterances, hide).started(random, case.model.lexicon.pronunciations)


def _with_network(case, random):
    """With a tiny network of any two finite variables, and perhaps of an observed Gaussian."""
    finite = sorted(case.model.topology.finite)
    parents = list(dict.fromkeys([_pick(random, finite), _pick(random, finite) + _pick(random, ["", "(-1)"])]))
    parents += [name for name in case.model.gaussians if name not in case.roles.maybe_hidden][: random.integers(2)]
    case.topology["variables"]["s"] = {"type": "neural", "stream": "s", "parents": parents, "width": 8, "layers": 1}
    missing = _pick(random, [0, 0.4])
    for streams in case.utterances:
        streams["s"] = random.normal(size=(len(streams["g0"]), 2))
        streams["s"][1:][random.random(len(streams["s"]) - 1) < missing, 0] = np.nan
    return Case(case.topology, case.sentences, case.utterances, case.hide).started(
        random, case.model.lexicon.pronunciations
    )


def _pick(random, options):
    return options[random.integers(len(options))]


def _skeleton(random):
    """The top-level keys, and the variables without their parents."""
    chains, meet = _pick(random, [1, 1, 2, 2, 2, 3]), _pick(random, ["word", "word", "unit"])
    unit, variables = _pick(random, UNITS), {}
    for index in range(chains):
        own = unit if meet == "unit" else _pick(random, UNITS)
        states = random.integers(1, 5 if own == "word" and chains < 3 else 4 if own == "word" else 3)
        variables[f"q{index}"] = {"type": "chain", "unit": own, "states": int(states)}
    ends, between = _pick(random, SILENCES), _pick(random, SILENCES)
    silence = {"ends": ends, "between": between, "own_ends": random.random() < 0.4, "states": _pick(random, [1, 1, 2])}
    silence["own_pause"] = random.random() < 0.4
    for index in range(_pick(random, [[0, 1, 2, 2, 3], [0, 1, 1, 2], [0, 1]][chains - 1])):
        spec = variables[f"d{index}"] = {"type": "discrete", "values": 2 if index else _pick(random, [2, 3])}
        if random.random() < 0.7:
            spec |= {"stream": f"d{index}"} | ({"reserve": 0} if random.random() < 0.3 else {})
    for index in range(_pick(random, [1, 2, 2, 3, 3, 4])):
        covariance, mixtures = _pick(random, ["diagonal", "diagonal", "full"]), _pick(random, [1, 1, 2, 3][: 5 - index])
        spec = {"type": "gaussian", "stream": f"g{index}", "covariance": covariance, "mixtures": mixtures}
        variables[f"g{index}"] = spec | (
            {"mixtures": 1, "gaussians": 50} if index < 2 and random.random() < 0.25 else {}
        )
    topology = {"variables": variables, "silence": silence, "meet": meet}
    if chains == 1 and random.random() < 0.3:
        topology["silence"] = ends if ends != "none" else between
    return topology | ({"max_lag": _pick(random, [1, 1, 2])} if random.random() < 0.3 else {})


def _chains(topology):
    return {name: spec for name, spec in topology["variables"].items() if spec["type"] == "chain"}


def _has_sil(topology):
    """Whether `sil` names any unit in `states` and `arcs`."""
    silence = topology["silence"]
    if isinstance(silence, str):
        return silence != "none"
    return silence["ends"] != "none" or (silence["between"] != "none" and not silence["own_pause"])


def _add_units_own(topology, random):
    """States by unit, and arcs of every kind."""
    chains = _chains(topology)
    for spec in chains.values():
        states = {"c": int(random.integers(1, 5 if len(chains) == 1 else 4)), "rest": spec["states"]}
        states |= {"sil": int(random.integers(1, 3))} if _has_sil(topology) and random.random() < 0.5 else {}
        if random.random() < 0.5:
            spec["states"] = states
        if ("max_lag" in topology and len(chains) > 1) or random.random() < 0.15 * len(chains):
            continue
        kinds = ["linear", "skip", "ergodic"]
        listed = _random_arcs(for_unit(spec["states"], "c", None), len(chains) == 1, random)
        by_unit = {"c": listed, "rest": _pick(random, kinds)} | ({"sil": "ergodic"} if "sil" in states else {})
        spec["arcs"] = _pick(random, ["skip", "ergodic", by_unit, by_unit, {"c": listed}])


def _random_arcs(states, several_exits, random):
    """A way through all the states and one self-loop, so that any number of frames fits, and then any others."""
    ends, looping = ["in", *range(1, states + 1), "out"], random.integers(1, states + 1)
    arcs = [f"{source}-{target}" for source, target in [*itertools.pairwise(ends), (looping, looping)]]
    others = itertools.product(ends[:-1], ends[1:] if several_exits else ends[1:-1])
    arcs += [f"{source}-{target}" for source, target in others if random.random() < 0.4]
    return [arc for arc in dict.fromkeys(map(str, random.permutation(arcs))) if arc != "in-out"]


def _add_functions(topology, random):
    """A class, trees and counters."""
    variables, chains = topology["variables"], list(_chains(topology))
    if random.random() < 0.4:
        named = _pick(random, [["c"], ["c/1"], ["c/1", "b"]]) + ["sil"] * (_has_sil(topology) and random.random() < 0.7)
        classes = {"x": named, "y": _pick(random, ["rest", "rest", "each"])}
        variables["k"] = {"type": "class", "of": _pick(random, chains), "classes": classes}
    for index in range(_pick(random, [0, 0, 1, 1, 1, 2])):
        variables[f"t{index}"] = {"type": "tree", "of": _pick(random, chains)}
    for index in range(_pick(random, [[0, 0, 1, 1, 2], [0, 0, 0, 1, 1, 2], [0, 0, 0, 1]][len(chains) - 1])):
        variables[f"n{index}"] = {
            "type": "counter",
            "of": _pick(random, chains),
            "values": _pick(random, [2, 3 - index]),
        }


def _add_projections(variables, widths, patchy, random):
    """The number of columns of each variable that gets one."""
    sizes = {}
    for name in [name for name, spec in variables.items() if spec["type"] == "gaussian" and random.random() < 0.25]:
        splice = 0 if name in patchy else _pick(random, [0, 1, 2])
        sizes[name] = int(random.integers(1, min(2, widths[name] + splice) + 1))
        variables[name]["project"] = {"splice": splice, "size": sizes[name]}
    return sizes


def _add_finite_parents(variables, random):
    finite = [name for name, spec in variables.items() if spec["type"] != "gaussian"]
    # Leaving a word decides every chain's value, and hangs on the first chain's discrete parents.
    needs = {name: [spec["of"]] if "of" in spec else [] for name, spec in variables.items()} | {"exit": []}
    for name in variables:
        needs[name] += ["exit"] * name.startswith("q")
    for name in map(str, random.permutation([name for name, spec in variables.items() if "of" not in spec])):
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
    for name, spec in variables.items():
        child = _pick(random, [other for other in variables if other.startswith("g")])
        if spec["type"] == "tree" and name not in variables[child]["parents"]:
            variables[child]["parents"].append(name)
        if (
            spec["type"] == "counter"
            and random.random() < 0.6
            and f"{name}(-1)" not in variables[spec["of"]]["parents"]
        ):
            variables[spec["of"]]["parents"].append(f"{name}(-1)")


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


def _add_gmtk_features(topology, uncertain, random):
    """Switches, functions, constants, longer lags and the rest, each only where the language allows it."""
    changes = [
        _without_transcripts,
        _add_constant,
        _add_expression,
        _add_expression,
        _add_lag,
        _add_switch,
        _add_switch,
    ]
    for change in [*changes, _add_given_row, _add_sizes_by_unit]:
        changed = copy.deepcopy(topology["variables"])
        keys = change(changed, uncertain, random) if random.random() < 0.4 else None
        try:
            load_topology(topology | {"variables": changed} | (keys or {}))
        except UserError:
            continue
        topology["variables"].update(changed)
        topology.update(keys or {})


def _of_type(variables, *kinds):
    return [name for name, spec in variables.items() if spec["type"] in kinds]


def _give_child(variables, parent, random):
    child = _pick(random, _of_type(variables, "gaussian", "gaussian", "discrete", "chain"))
    variables[child]["parents"].append(_pick(random, [parent, parent, f"{parent}(-1)"]))


def _without_transcripts(variables, uncertain, random):
    if "k" in variables or _of_type(variables, "tree"):
        return None
    for name in _of_type(variables, "chain"):
        variables[name] |= {"unit": "word", "states": 2, "arcs": _pick(random, ["ergodic", "linear"])}
    return {"transcripts": False}


def _add_constant(variables, uncertain, random):
    if "d0" in variables and random.random() < 0.5:
        variables["d0"] |= {"constant": True, "parents": []}
    elif len(_of_type(variables, "discrete")) < 2:
        variables["c"] = {"type": "discrete", "values": 2, "constant": True, "parents": []}
        _give_child(variables, "c", random)


def _add_expression(variables, uncertain, random):
    """Of the path alone, or of anything."""
    name = f"f{len(_of_type(variables, 'function'))}"
    names = _of_type(variables, "chain", "counter", "class", "function")
    if len(_of_type(variables, "discrete", "function")) < 3:
        names += _of_type(variables, "discrete") + [f"{other}(-1)" for other in names if random.random() < 0.3]
    parents = list(dict.fromkeys(_pick(random, names) for _ in range(2)))
    forms = {"q": "{}.state + ({}.unit in ['c', 'b'])", "k": "({} == 'x')"}
    is_series = "k" not in variables and all(variables[chain]["states"] == 2 for chain in _of_type(variables, "chain"))
    forms["q"] = "{}.state" if is_series else forms["q"]
    terms = " - ".join(f"({forms.get(parent[0], '{}').format(parent, parent)})" for parent in parents)
    value = _pick(random, [f"min(abs({terms}), 1) * 3 - 1", f"({terms}) % 2 == 0", f"not {terms} > 1"])
    variables[name] = {"type": "function", "parents": parents, "value": value}
    _give_child(variables, name, random)


def _add_lag(variables, uncertain, random):
    observed = [name for name, spec in variables.items() if "stream" in spec and name not in uncertain]
    if observed:
        parent, child = _pick(random, observed), _pick(random, _of_type(variables, "gaussian", "discrete"))
        variables[child]["parents"].append(lagged := f"{parent}(-{random.integers(2, 4)})")
        if parent.startswith("g") and child.startswith("g") and random.random() < 0.5:
            variables[child]["shifts"][lagged] = {"1": [1]}


def _add_switch(variables, uncertain, random):
    """One case keeps all the parents, and the others get some of them or the background."""
    switches = _of_type(variables, "discrete", "counter")
    switches += [name for name in _of_type(variables, "function") if "min(" not in variables[name]["value"]]
    name = _pick(random, _of_type(variables, "gaussian", "gaussian", "discrete"))
    spec = variables[name]
    if not switches or "switch" in spec:
        return
    switch = _pick(random, switches)
    count = variables[switch].get("values", 2)
    cases = [[parent for parent in spec["parents"] if random.random() < 0.4] for _ in range(count)]
    if name.startswith("g") and name not in uncertain and random.random() < 0.6:
        cases = ["background" if random.random() < 0.7 else case for case in cases]
    cases[random.integers(count)] = spec["parents"]
    spec |= {"switch": switch, "parents": cases}


def _add_given_row(variables, uncertain, random):
    for name in _of_type(variables, "discrete"):
        if "stream" not in variables[name] and variables[name]["values"] == 3:
            variables[name] |= {"probabilities": [0.3, 0, 0.7], "learn": bool(random.random() < 0.5)}


def _add_sizes_by_unit(variables, uncertain, random):
    spec = variables["g0"]
    if "q0" in spec["parents"] and not spec["shared_weights"] and "gaussians" not in spec:
        spec["mixtures"] = {"rest": 2} | ({"c": 1} if variables["q0"]["states"] != 2 else {})


def _fewest_frames(topology, words):
    """Enough for the longest pronunciations and the silences that are required."""

    def longest(spec, word):
        spelt = {"phone": LEXICON[word], "letter": [word], "word": [[word]]}[spec["unit"]]
        return max(sum(for_unit(spec["states"], unit, None) for unit in units) for units in spelt)

    chains, silence = _chains(topology).values(), topology["silence"]
    if topology["meet"] == "unit":  # At each unit, the chains wait for the longest.
        most = {unit: max(for_unit(spec["states"], unit, None) for spec in chains) for unit in ["a", *LEXICON]}
        chains = [spec | {"states": most} for spec in chains]
    frames = sum(max(longest(spec, word) for spec in chains) for word in words)
    if isinstance(silence, str):
        return frames + {"none": 0, "optional": 2, "required": 6}[silence]
    required = 2 * (silence["ends"] == "required") + (len(words) - 1) * (silence["between"] == "required")
    return frames + required * 2
