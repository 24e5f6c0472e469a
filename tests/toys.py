"""A toy language, scores that say its sentences, and slow, obvious versions of our algorithms."""

import math
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

import wfstlm

TOKENS = ("<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ")
NOUNS = ["CAT", "DOG", "CALL", "BALL", "BELL", "CAR", "CART", "ANT"]
VERBS = ["SEE", "HEAR", "HIT", "BITE", "NEED"]


def toy_sentences(count, seed):
    """The verb agrees with a subject that may be several words back."""
    rng = np.random.default_rng(seed)

    def pick(words):
        weights = 1 / np.arange(1, len(words) + 1)
        return str(rng.choice(words, p=weights / weights.sum()))

    def sentence():
        plural = rng.random() < 0.5
        words = ["THE", pick(NOUNS) + "S"] if plural else [pick(["A", "THE"]), pick(NOUNS)]
        words += [pick(["BY", "AT", "ON"]), "THE", pick(NOUNS)] * (rng.random() < 0.4)
        words += [pick(VERBS) + "S" * (not plural), pick(["A", "THE", "AN"]), pick(NOUNS)]
        return " ".join(words)

    return [sentence() for _ in range(count)]


def random_sentences(seed, count=300, words=40):
    """Zipf-distributed words, so that every count of counts is filled."""
    rng = np.random.default_rng(seed)
    weights = 1 / np.arange(1, words + 1) ** 1.5
    draw = rng.choice(words, (count, 9), p=weights / weights.sum())
    return [" ".join(f"w{word}" for word in row[: rng.integers(1, 10)]) for row in draw]


def say(labels, tokens=TOKENS, noise=0.0, seed=0, peak=9.0):
    """Log-probabilities whose best labels are these; a string stands for its letters."""
    rng = np.random.default_rng(seed)
    labels = [*labels.replace(" ", "|")] if isinstance(labels, str) else labels
    frames = [0]
    for before, label in pairwise([None, *labels]):
        frames += [0] * (before == label or rng.random() < 0.3)
        frames += [tokens.index(label)] * rng.integers(1, 3)
    logits = noise * rng.standard_normal((len(frames), len(tokens)))
    logits[np.arange(len(frames)), frames] += peak
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def distribution(model, history):
    """The probability of each word after the words of `history`."""
    state = model.start()
    for word in model.vocabulary.encode(history):
        _, state = model.step(state, np.array([word]))
    size = len(model.vocabulary)
    return np.exp(model.step(state.repeat(size, axis=0), np.arange(size))[0].astype(float))


def sentence_logprob(model, words):
    state, total = model.start(), 0.0
    for word in model.vocabulary.encode([*words, "</s>"]):
        logprob, state = model.step(state, np.array([word]))
        total += float(logprob[0])
    return total


def count_ngrams(sentences, order, weights=None):
    counts = Counter()
    for sentence, weight in zip(sentences, weights or [1] * len(sentences), strict=True):
        words = ("<s>", *sentence.split(), "</s>")
        for stop in range(2, len(words) + 1):
            for start in range(max(stop - order, 0), stop):
                counts[words[start:stop]] += weight
    return counts


def followers(counts):
    table = defaultdict(dict)
    for gram, count in counts.items():
        table[gram[:-1]][gram[-1]] = count
    return table


class SlowArpa:
    """Back-off as the ARPA format defines it."""

    def __init__(self, text):
        self.entries, self.order = {}, 0
        for line in text.partition("\\data\\\n")[2].splitlines():
            if line.endswith("-grams:"):
                self.order += 1
            elif self.order and len(fields := line.split()) > self.order:
                backoff = fields[self.order + 1 :] or [0]
                self.entries[tuple(fields[1 : self.order + 1])] = (
                    float(fields[0]),
                    float(backoff[0]),
                )

    def log10(self, gram):
        if gram in self.entries or len(gram) == 1:
            return self.entries[gram][0]
        return self.entries.get(gram[:-1], (0, 0))[1] + self.log10(gram[1:])

    def sentence_logprob(self, words):
        words = ("<s>", *words, "</s>")
        stops = range(2, len(words) + 1)
        return math.log(10) * sum(self.log10(words[max(s - self.order, 0) : s]) for s in stops)


def all_paths(lattice):
    """Each path as its words and the sums of its acoustic, LM and graph costs."""

    def onward(state):
        if state == len(lattice.first_arc) - 2:
            yield (), np.zeros(3)
        for arc in lattice.arcs[lattice.first_arc[state] : lattice.first_arc[state + 1]]:
            word = (lattice.words[arc["word"]],) if arc["word"] >= 0 else ()
            for words, costs in onward(arc["target"]):
                yield word + words, costs + np.array([arc["acoustic"], arc["lm"], arc["graph"]])

    return list(onward(0))


def best_costs(lattice):
    """The cheapest weighted cost of each word sequence."""
    weights, best = lattice.weights, {}
    for words, (acoustic, lm, graph) in all_paths(lattice):
        cost = acoustic + graph + weights.lm_weight * lm - weights.word_bonus * len(words)
        best[words] = min(cost, best.get(words, math.inf))
    return best


def random_lattice(seed, words=("THE", "A", "CAT", "DOG", "SEES"), states=8):
    """With epsilons, and with several paths for one word sequence."""
    from wfstlm_kernels.lattice.shortest_path import LATTICE_ARC

    rng = np.random.default_rng(seed)
    arcs, first_arc = [], [0]
    for state in range(states - 1):
        for target in [state + 1, *rng.integers(state + 1, min(state + 4, states), 2)]:
            word = -1 if target == states - 1 else rng.integers(-1, len(words))
            arcs.append((target, word, 5 * state, 5 * target, *rng.random(3) * 3))
        first_arc.append(len(arcs))
    return wfstlm.Lattice(
        id=f"random{seed}",
        words=words,
        word_cost=np.full(len(words), 9, np.float32),
        first_arc=np.array([*first_arc, len(arcs)], np.int32),
        arcs=np.array(arcs, LATTICE_ARC),
        weights=wfstlm.Weights(0.8, 0.5),
        frame_seconds=0.02,
    )


def edit_distance(a, b):
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        new = [i]
        for j, y in enumerate(b, 1):
            new.append(min(row[j] + 1, new[-1] + 1, row[j - 1] + (x != y)))
        row = new
    return row[-1]
