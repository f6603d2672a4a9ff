"""The graph compiler: turns what may be said into the arrays on which the kernels run.

It does the work of HTK's network expansion and of Kaldi's `mkgraph`, for any number of Markov chains.

The stages, in order:

word graph  Which sequences of words may be said: a transcript, a grammar, a bigram or a lattice (lm/word_graph.py).
network     A word graph with its pronunciations and silences put in (network.py). Its nodes are `junctions`. Between
            them run `instances` of words and silences, and `links`, which are epsilon arcs and take no frame.
edges       A network whose words are cut into stretches (stretches.py). An `edge` is one stretch or one link between
            two junctions. A whole lexicon also unfolds into edges, as a prefix tree (prefix_tree.py).
layout      The edges after cross-word context expansion (contexts.py). An edge has a `copy` for each set of contexts
            that give it the same tied states. Junctions are split so that only copies whose contexts agree are joined.
trellis     The state-level graph: a layout with the piece of each copy spliced in (trellis.py).

Their parts:

unit        A phone, a letter or a word: whatever has an HMM of its own.
spelling    The units of each chain for one pronunciation.
stretch     The part of a spelling between two points at which all chains must meet: one unit, or a whole word.
walk        The `places` of a stretch, which are the joint positions of the chains, and the steps between them
            (walk.py). With one chain, a place is an HMM state.
joint state A place, with a value for each discrete variable that the trellis must track and for each `delayed copy`
            of a variable's value in the previous frame (roles.py). A constant is tracked, and no arc changes it. A
            function of the chains adds no states, as the place decides it.
piece       A stretch with given tied states, compiled once into joint states and arcs (pieces.py).
interface   The variables whose values one piece hands to the next. An `interface state` is one combination of their
            values. Most topologies hand on nothing, and so have one interface state. In the trellis, a junction
            becomes one non-emitting state for each interface state.

For example, take the transcript "at", spelt AE T, with optional silence at its start only, phones of two states, and a
tree that asks whether silence precedes. The network has the junctions 0, 1 and 2:

    0 --silence or a link--> 1 --at--> 2

With a single chain each phone is a stretch, so "at" unfolds into two edges, with a new junction j between them:

    0 --sil or a link--> 1 --AE--> j --T--> 2

An utterance's ends count as silence, so each edge has one context, and one copy: sil-AE+T and AE-T+sil. The tree gives
their states the leaves (7, 9) and (30, 31), say, and any other AE with the leaves (7, 9) is the same piece. Each piece
has two states, and five arcs: in, two self-loops, one between, and out. In the trellis the nodes stand in the order

    start, 0, sil/1, sil/2, 1, AE/1, AE/2, j, T/1, T/2, 2, end

so that every arc into a non-emitting state comes from an earlier node.

lattice.py, which holds a search's word lattice, is no stage of this: it gives a word graph for rescoring.

Two conventions for arrays hold throughout. Ragged data is one flat array with `bounds`: item i has the entries
`bounds[i]:bounds[i + 1]`. And where an array holds two kinds of index, the second kind is stored as `~index`, which is
negative.
"""
