"""Forced alignment: the search of a graph that has only the transcript."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from wfstlm.acoustic.inputs import Inputs, Utterance, UtteranceFinder
from wfstlm.decode.decoder import Decoder
from wfstlm.decode.group import OnError, attempt, in_groups, map_groups
from wfstlm.graph.contents import Contents
from wfstlm.graph.graph import Graph, as_graph, contents_of
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.phone_lexicon import UNKNOWN_SOUND
from wfstlm.graph.static import compose_static
from wfstlm.io.cluster import workers
from wfstlm.io.errors import WfstlmError, log, require, some
from wfstlm.io.openfst import from_arcs, make_arcs
from wfstlm.io.streams import StrPath
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights
from wfstlm.text.transcripts import Transcript, Transcripts, words_by_id
from wfstlm.text.vocabulary import SPECIAL, Vocabulary

_BEAMS = (40.0, 200.0, 5000.0)
_MAX_ACTIVE = 20_000


def align(
    graph: Graph | StrPath,
    inputs: Inputs,
    transcripts: Transcripts,
    *,
    acoustic_model: str | None = None,
    device: str = "cpu",
    frame_seconds: float | None = None,
    jobs: int | None = None,
    on_error: OnError = None,
) -> list[Transcript]:
    """Find when each word of the transcripts is said. The options are those of `decode_speech`.

    Only the graph's lexicon and acoustic model count. In an HMM graph, a word that the lexicon
    lacks is aligned as `<unk>`, or else as a noise.
    """
    contents, texts = contents_of(as_graph(graph)), words_by_id(transcripts)
    require(
        contents.hmm is None or contents.hmm.contexts is not None,
        "a Kaldi HCLG has no lexicon to align with; build a graph with 'wfstlm graph --hmm'",
    )
    seen: set[str] = set()

    def noted(utterances: Iterator[Utterance]) -> Iterator[Utterance]:
        for utterance in utterances:
            seen.add(utterance.id)
            yield utterance

    found = UtteranceFinder(contents, acoustic_model, device, frame_seconds).find(inputs)
    builder = None if contents.hmm is None else HmmBuilder(contents.hmm, contents.lexicon)
    with workers(jobs, None) as pool:
        work = partial(_align_group, contents, builder, texts)
        aligned = list(map_groups(work, in_groups(noted(found)), pool, on_error))
    if unheard := [name for name in texts if name not in seen]:
        log.warning("%d transcripts have no input: %s", len(unheard), some(unheard))
    return aligned


def _align_group(
    contents: Contents,
    builder: HmmBuilder | None,
    texts: Mapping[str, list[str]],
    group: list[Utterance],
) -> list[Transcript | WfstlmError]:
    def one(utterance: Utterance) -> Transcript:
        chunks = list(utterance.chunks())
        require(utterance.id in texts, "it has no transcript")
        words = [word for word in texts[utterance.id] if word not in SPECIAL[1:]]
        graph = Graph(_graph_of(contents, builder, words))
        for beam in _BEAMS:
            decoder = Decoder(graph, weights=Weights(1, 0), beam=beam, max_active=_MAX_ACTIVE)
            stream = decoder.stream(
                id=utterance.id, frame_seconds=utterance.frame_seconds, lattice=False
            )
            for chunk in chunks:
                stream.feed(chunk)
            if (lattice := stream._end()).complete:
                path = best_path(lattice)
                said = (replace(w, text=text) for w, text in zip(path.words, words, strict=True))
                return replace(path, words=tuple(said))
            if not words:  # Even a silence needs a few frames.
                return Transcript(utterance.id, (), 0.0)
        raise WfstlmError("it is too short for its transcript")

    return [attempt(one, utterance) for utterance in group]


def _sayable(lexicon: Lexicon, word: str) -> str:
    stand_ins = () if lexicon.listed is None else (SPECIAL[0], UNKNOWN_SOUND)
    found = next(filter(lexicon.pronounce, (word, *stand_ins)), None)
    require(found, f"{word} cannot be spelled or pronounced")
    if found != word:
        log.warning("%s is not in the lexicon, and is aligned as %s", word, found)
    return found or word


def _graph_of(contents: Contents, builder: HmmBuilder | None, words: list[str]) -> Contents:
    """Each distinct word gets a plain name, so that none is taken for a symbol of the graph."""
    distinct = {word: f"w{number}" for number, word in enumerate(dict.fromkeys(words))}
    vocabulary = Vocabulary(distinct.values())
    label = dict(zip(distinct, (vocabulary.encode(distinct.values()) + 1).tolist(), strict=True))
    labels, place = np.array([label[word] for word in words], int), np.arange(len(words))
    final = np.append(np.full(len(words), np.inf), 0).astype(np.float32)
    g = from_arcs(0, [(place, make_arcs(labels, labels, 0, place + 1))], final)
    numbered = [(number, _sayable(contents.lexicon, word)) for word, number in label.items()]
    if builder is None:
        fst = compose_static(g, contents.lexicon.entries(numbered), len(vocabulary) + 1, False)
    else:
        entries = builder.entries(numbered, len(vocabulary) + 1)
        fst = builder.expanded(builder.lg(g, entries, len(vocabulary) + 1), len(final))
    costs = np.zeros(len(vocabulary), np.float32)
    return Contents(contents.lexicon, vocabulary, fst, len(final), costs, hmm=contents.hmm)
