"""The graph compiler: from what may be said to the arrays on which the kernels run.

Terms, from the largest to the smallest:

word graph  which sequences of words may be said: a transcript, a grammar, a bigram or a lattice (words.py)
network     a word graph with pronunciations chosen and silence put in (network.py). Its `instances` of words and
            silences, and its `links`, which take no frame, run between `junctions`
spelling    the units of each chain for one pronunciation
stretch     the part of a spelling from one meeting of the chains to the next (stretches.py)
edge        a stretch or a link between two junctions. A network unfolds into edges, and so does a whole lexicon, as a
            prefix tree (prefix_tree.py)
copy        an edge in those contexts that give it the same leaves. Junctions are split by the units on their two
            sides, so that only copies that agree are joined; the result is a `layout` (contexts.py)
walk        the joint positions, or `places`, of the chains in a stretch, and the steps between them (walk.py)
piece       a stretch with given leaves, compiled once into nodes and arcs (pieces.py). A `node` is a place with a value
            of each `carried` variable and of each `echo` of the previous frame (roles.py)
port        one combination of the values that a piece hands to the next. Most topologies hand on nothing: one port
trellis     a layout with the piece of each copy spliced in, and an `empty` node for each junction's ports (trellis.py)

For example, take the transcript "at", spelt AE T, with optional silence at its start only, phones of two states, and a
tree that asks whether silence precedes. The network has the junctions 0, 1 and 2:

    0 --silence or a link--> 1 --at--> 2

A lone chain meets itself at each unit, so "at" unfolds into two edges, with a new junction j between them:

    0 --sil or a link--> 1 --AE--> j --T--> 2

An utterance's ends count as silence, so each edge has one context, and one copy: sil-AE+T and AE-T+sil. The tree gives
their states the leaves (7, 9) and (30, 31), say, and any other AE with the leaves (7, 9) is the same piece. Each piece
has two nodes, and five arcs: in, two self-loops, one between, and out. In the trellis the nodes stand in the order

    start, 0, sil/1, sil/2, 1, AE/1, AE/2, j, T/1, T/2, 2, end

so that every arc into an empty node comes from an earlier one.
"""
