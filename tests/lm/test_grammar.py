import contextlib
import graphlib
import math
import re
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbnasr.lm.grammar import read_grammar
from dbnasr.support.errors import UserError
from tests.io.mutations import mutations
from tests.lm.paths import sentences

HPARSE = "/* digits */ $d = a | b;\n$two = $d $d;\n( !ENTER [ c ] < $two > { c } !EXIT )\n"
SLF = """# Words on nodes in the sub-lattice, and on links outside it.
SUBLAT=either
N=4 L=4
I=0 W=!NULL
I=1 W=a
I=2 W="b"
I=3 W=!NULL
J=0 S=0 E=1
J=1 S=0 E=2 l=-1
J=2 S=1 E=3
J=3 S=2 E=3
.
VERSION=1.0 base=10
NODES=3 LINKS=3
I=0 W=<s>
I=1 L=either
I=2 t=0.5
J=0 START=0 END=1 WORD=c a=-100 language=-2
J=1 S=1 E=2
J=2 S=0 E=2 W=\\141
"""


def read(folder, text, vocabulary="abc"):
    (folder / "g").write_text(text)
    graph = read_grammar(folder / "g", lambda _: list(vocabulary))
    empty = graphlib.TopologicalSorter()
    for source, target, _ in graph.arcs:
        if graph.words[source] is None and graph.words[target] is None:
            empty.add(target, source)
    empty.prepare()  # Raises on a cycle.
    return graph


def combine(parts):
    """Each expression is a pair: in HParse's notation, and as a regular expression."""
    forms = [("( {} {} )", "(?:{}{})"), ("( {} | {} )", "(?:{}|{})"), ("[ {} ]", "(?:{})?")]
    forms += [("{{ {} }}", "(?:{})*"), ("< {} >", "(?:{})+")]
    return st.builds(lambda *rows: tuple(map(str.format, *rows)), st.sampled_from(forms), parts, parts)


@given(st.recursive(st.sampled_from([(word, word) for word in "abc"]), combine, max_leaves=8))
def test_hparse_accepts_what_a_regular_expression_does(tmp_path, expression):
    every = [words for length in range(5) for words in product("abc", repeat=length)]
    expected = {words: 0 for words in every if re.fullmatch(expression[1], "".join(words))}
    found = sentences(read(tmp_path, f"( {expression[0]} )"), 4)
    assert found == expected


def test_a_loop_over_nothing_leaves_no_empty_cycle(tmp_path):
    assert set(sentences(read(tmp_path, "( { [ a ] < [ b ] > } c )"), 2)) == {("c",), ("a", "c"), ("b", "c")}


def test_variables_and_markers(tmp_path):
    assert set(sentences(read(tmp_path, HPARSE), 2)) == set(product("ab", repeat=2))
    assert ("!ENTER", "a", "b") in sentences(read(tmp_path, HPARSE, [*"abc", "!ENTER"]), 3)
    assert set(sentences(read(tmp_path, "( <s> a </s> )", "as"), 3)) == {("a",)}
    assert set(sentences(read(tmp_path, r"( <s> \$ )", "$s"), 2)) == {("s", "$")}


def test_slf(tmp_path):
    expected = {("a",): 0, ("c", "a"): -2 * math.log(10), ("c", "b"): -2 * math.log(10) - 1}
    assert sentences(read(tmp_path, SLF), 3) == pytest.approx(expected)


def test_hparses_own_network_has_the_grammars_sentences(shared):
    folder = shared / "reference/htk/an4"
    words = {line.split()[0] for line in (folder / "dict").read_text().splitlines()}
    expected = {("!ENTER", word, "!EXIT"): 0 for word in words - {"!ENTER", "!EXIT"}}
    for name in "loop.gram", "loop.slf":
        graph = read_grammar(folder / name, lambda _: words)
        kept = {None, "A", "B", "!ENTER", "!EXIT"}
        assert set(graph.words) == {None, *words}
        graph.arcs = [arc for arc in graph.arcs if graph.words[arc[1]] in kept]
        assert sentences(graph, 3) == {key: 0 for key in expected if key[1] in kept}
        assert ("!ENTER", "B", "A", "!EXIT") in sentences(graph, 4)


DOUBLING = "$v0 = a;\n" + "".join(f"$v{n + 1} = $v{n} $v{n};\n" for n in range(60)) + "( $v60 )"
NESTED = "SUBLAT=s0\nN=1 L=0\n.\n" + "".join(
    f"SUBLAT=s{n + 1}\nN=2 L=1\nI=0 L=s{n}\nI=1 L=s{n}\nJ=0 S=0 E=1\n.\n" for n in range(60)
)
REFUSALS = {
    r"g:2: the lexicon does not have 'B' \(nor z on line 3\).*Did you mean 'b'": "( a\nB\nz )",
    "g:6: the lexicon does not have 'z'": SLF.replace('"b"', "z"),
    r"g:2: expected '\]' to close the '\[' of line 1": "( [ a\n)",
    r"\$e is not defined": "$d = a; ( $e )",
    "context-dependent": "( << a >> )",
    "never closed": "( a /* )",
    "limit of 500,000": DOUBLING,
    "limit of 100": "(" * 5000,
    "limit of 2,000,000": NESTED,
    "passes the limit": "N=99999999999 L=0",
    "declares N=3 L=3 but holds 3 nodes and 2 links": SLF.rsplit("J=2", 1)[0],
    "g:2: E=7 is not among": "N=2 L=1\nJ=0 S=0 E=7",
    "one start node": "N=3 L=2\nJ=0 S=0 E=2 W=a\nJ=1 S=1 E=2",
    "carries probabilities": "N=3 L=3\nJ=0 S=0 E=1 W=a\nJ=1 S=1 E=1 l=-1\nJ=2 S=1 E=2",
    "no path with a word": "( !NULL )",
    "--lm": "\\data\\\nngram 1=1",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(tmp_path, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, REFUSALS[message])


@pytest.mark.parametrize("valid", [HPARSE, SLF], ids=["hparse", "slf"])
@given(data=st.data())
def test_fuzz(tmp_path, valid, data):
    with contextlib.suppress(UserError):
        assert set(read(tmp_path, data.draw(mutations(valid))).words) <= {None, *"abc"}
