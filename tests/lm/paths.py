"""What a word graph accepts, by walking its paths."""

from dbnasr.lm.word_graph import END, START


def sentences(graph, longest):
    """The best log probability of each sentence of up to `longest` words."""
    best = {}

    def walk(node, words, score):
        words += (graph.words[node],) if graph.words[node] else ()
        if len(words) > longest or best.get((node, words), score - 1) >= score:
            return
        best[node, words] = score
        for source, target, step in graph.arcs:
            if source == node:
                walk(target, words, score + step)

    walk(START, (), 0.0)
    return {words: score for (node, words), score in best.items() if node == END}
