"""The state-level lattice of an HMM search: pruning it, and reading words off it while it grows.

Links are `word_alignment.LINK` records, each after all the links into its source. A link's `cost`
is how much it loses against the best path to its target. The roots are the nodes from which the
search goes on, or the last node once it has ended.
"""

import numpy as np

from wfstlm_kernels.core.jit import Array, IntArray, kernel

_NONE = -1


@kernel
def prune_links(links: Array, nodes: int, roots: IntArray, beam: float) -> tuple[int, int]:
    """Drop the links that lose over `beam` on the way to any root. This is Kaldi's `extra_cost`.

    The rest move to the array's start, and their nodes and `roots` are renumbered in place. Returns
    how many links and nodes stay. Without a beam, each node keeps one link. O(links + nodes).
    """
    extra, first = np.full(nodes, np.inf, np.float32), len(links)
    for root in roots:
        extra[root] = 0
    limit = min(np.float32(beam), np.finfo(np.float32).max)
    for index in range(len(links) - 1, -1, -1):
        link = links[index]
        loss = extra[link["target"]] + link["cost"]
        if loss <= limit:
            extra[link["source"]] = min(extra[link["source"]], loss)
            extra[link["target"]] = extra[link["target"]] if beam else np.inf
            first -= 1
            links[first] = link
    number, count = extra.view(np.int32), 1
    for link in links[first:]:
        number[link["target"]] = _NONE
    number[0] = 0
    for index in range(len(links) - first):
        links[index] = links[first + index]
        link = links[index]
        if number[link["target"]] == _NONE:
            number[link["target"]], count = count, count + 1
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    for index in range(len(roots)):
        roots[index] = number[roots[index]]
    return len(links) - first, count


@kernel
def shared_words(links: Array, nodes: int, roots: IntArray) -> IntArray:
    """Return the words with which the best paths to all `roots` begin. O(links + nodes)."""
    paths, taken = np.zeros(nodes, np.int32), np.zeros(nodes, np.bool_)
    for root in roots:
        paths[root] += 1
    words, first = np.empty(len(links), np.int32), len(links)
    for index in range(len(links) - 1, -1, -1):
        link = links[index]
        if link["cost"] == 0 and paths[link["target"]] and not taken[link["target"]]:
            taken[link["target"]] = True
            paths[link["source"]] += paths[link["target"]]
            if link["olabel"] and paths[link["target"]] == len(roots):
                first -= 1
                words[first] = link["olabel"] - 1
    return words[first:]
