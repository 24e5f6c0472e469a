"""Forced alignment: the search of a graph that has only the transcript."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice

import numpy as np

from wfstlm.acoustic.inputs import Inputs, Utterance, UtteranceFinder
from wfstlm.decode.decoder import Decoder
from wfstlm.decode.group import OnError, attempt, in_groups, map_groups
from wfstlm.decode.stream import end_quietly
from wfstlm.graph.graph import Graph, as_graph, data_of
from wfstlm.graph.graph_data import GraphData
from wfstlm.graph.hmm_graph import HmmBuilder
from wfstlm.graph.lexicon import Lexicon
from wfstlm.graph.phone_lexicon import UNKNOWN_SOUND
from wfstlm.graph.static import compose_static
from wfstlm.io.openfst import from_arcs, make_arcs
from wfstlm.io.streams import StrPath
from wfstlm.lattice.paths import best_path
from wfstlm.lattice.weights import Weights
from wfstlm.runtime.cluster import workers
from wfstlm.runtime.errors import WfstlmError, log, require, some
from wfstlm.text.comparison import is_written
from wfstlm.text.plain_lines import look_like_ids
from wfstlm.text.spoken.languages import detect_language, language_code
from wfstlm.text.spoken.wording import Token, as_written, tokens_of
from wfstlm.text.transcripts import (
    Transcript,
    Transcripts,
    transcript_lines,
    words_by_id,
    words_of_lines,
)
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
    channels: str = "mix",
    language: str | None = None,
) -> list[Transcript]:
    """Find when each word of the transcripts is said.

    Only the graph's lexicon and acoustic model count. In an HMM graph, a word that the lexicon
    lacks is aligned as `<unk>`, or else as a noise.

    Args:
        graph: A graph, or its folder.
        inputs: Audio or stored scores, as for `decode_speech`.
        transcripts: The words of each utterance, by id. They may be written text, with capitals,
            punctuation and numerals. One recording may have subtitles, or prose with no ids.
        acoustic_model: The Hugging Face CTC model for audio, as for `decode_speech`.
        device: Where torch runs that model.
        frame_seconds: The frame length of stored scores; by default the graph's.
        jobs: The number of threads; by default one for each core.
        on_error: It takes the error of each bad utterance. Without it, the first is raised.
        channels: "mix", "split" or the number of a channel, as for `decode_speech`.
        language: A code such as `en`, for reading numerals. By default it is detected.

    Returns:
        A transcript for each utterance. Each word keeps its spelling, and takes the time of the
        reading that fits the speech best.
    """
    data = data_of(as_graph(graph))
    language = None if language is None else language_code(language)
    require(
        data.hmm is None or data.hmm.contexts is not None,
        "a Kaldi HCLG has no lexicon to align with; build a graph with 'wfstlm graph --hmm'",
    )
    seen: set[str] = set()

    def noted(utterances: Iterator[Utterance]) -> Iterator[Utterance]:
        for utterance in utterances:
            seen.add(utterance.id)
            yield utterance

    finder = UtteranceFinder(data, acoustic_model, device, frame_seconds, channels=channels)
    texts, found = _with_texts(transcripts, finder.find(inputs))
    sayable = cache(data.lexicon.pronounce)
    if language is None and not all(map(sayable, chain(*texts.values()))):
        language = detect_language(" ".join(islice(chain(*texts.values()), 4000)))
    builder = None if data.hmm is None else HmmBuilder(data.hmm, data.lexicon)
    with workers(jobs, None) as pool:
        work = partial(_align_group, data, builder, texts, language)
        aligned = list(map_groups(work, in_groups(noted(found)), pool, on_error))
    if unheard := [name for name in texts if name not in seen]:
        log.warning("%d transcripts have no input: %s", len(unheard), some(unheard))
    return aligned


def _with_texts(
    transcripts: Transcripts, found: Iterator[Utterance]
) -> tuple[dict[str, list[str]], Iterator[Utterance]]:
    """Return the words by id, and the utterances again. The text of a lone one needs no id."""
    if not isinstance(transcripts, str | os.PathLike):
        return words_by_id(transcripts), found
    subtitles, lines = transcript_lines(transcripts)
    head, firsts = list(islice(found, 2)), [line.split()[0] for _, line in lines]
    words = [word for _, line in lines for word in line.split()]
    require(len(head) < 2 or not subtitles, f"{transcripts}: subtitles go with one recording")
    if len(head) == 1 and words:
        prose = head[0].id not in firsts and not look_like_ids(firsts) and is_written(words)
        if subtitles or (prose and firsts[0].lstrip("\"'\u201c\xab\xbf\xa1")[:1].isupper()):
            return {head[0].id: words}, chain(head, found)
    return words_of_lines(transcripts, lines), chain(head, found)


def _align_group(
    data: GraphData,
    builder: HmmBuilder | None,
    texts: Mapping[str, list[str]],
    language: str | None,
    group: list[Utterance],
) -> list[Transcript | WfstlmError]:
    def one(utterance: Utterance) -> Transcript:
        chunks = list(utterance.chunks())
        require(utterance.id in texts, "it has no transcript")
        words = [word for word in texts[utterance.id] if word not in SPECIAL[1:]]
        tokens = [Token((word,), ((word,),)) for word in words]
        if language is not None:
            tokens = tokens_of(words, language, cache(data.lexicon.pronounce))
        transcript_graph, spoken = _graph_of(data, builder, tokens)
        graph = Graph(transcript_graph)
        for beam in _BEAMS:
            decoder = Decoder(graph, weights=Weights(1, 0), beam=beam, max_active=_MAX_ACTIVE)
            stream = decoder.stream(
                id=utterance.id, frame_seconds=utterance.frame_seconds, lattice=False
            )
            for chunk in chunks:
                stream.feed(chunk)
            if (lattice := end_quietly(stream)).complete:
                path = best_path(lattice)
                said = [replace(word, text=spoken[word.text]) for word in path.words]
                return replace(path, words=as_written(tokens, said))
            if not tokens:  # Even a silence needs a few frames.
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


def _graph_of(
    data: GraphData, builder: HmmBuilder | None, tokens: list[Token]
) -> tuple[GraphData, dict[str, str]]:
    """Return a graph with a path for each reading, and the spoken word for each of its words.

    Each distinct word gets a plain name, so that none is taken for a symbol of the graph.
    """
    words = (word for token in tokens for reading in token.readings for word in reading)
    distinct = {word: f"w{number}" for number, word in enumerate(dict.fromkeys(words))}
    vocabulary = Vocabulary(distinct.values())
    label = dict(zip(distinct, (vocabulary.encode(distinct.values()) + 1).tolist(), strict=True))
    arcs: list[tuple[int, int, int]] = []
    start = 0
    for token in tokens:
        inner, end = start + 1, start + 1 + sum(len(reading) - 1 for reading in token.readings)
        for reading in token.readings:
            states = [start, *range(inner, inner + len(reading) - 1), end]
            arcs += zip(states, map(label.__getitem__, reading), states[1:], strict=False)
            inner += len(reading) - 1
        start = end
    sources, labels, targets = np.array(sorted(arcs), np.int64).reshape(-1, 3).T
    final = np.append(np.full(start, np.inf), 0).astype(np.float32)
    g = from_arcs(0, [(sources, make_arcs(labels, labels, 0, targets))], final)
    numbered = [(number, _sayable(data.lexicon, word)) for word, number in label.items()]
    if builder is None:
        fst = compose_static(g, data.lexicon.entries(numbered), len(vocabulary) + 1, False)
    else:
        entries = builder.entries(numbered, len(vocabulary) + 1)
        fst = builder.expanded(builder.lg(g, entries, len(vocabulary) + 1), len(final))
    costs = np.zeros(len(vocabulary), np.float32)
    graph = GraphData(data.lexicon, vocabulary, fst, len(final), costs, hmm=data.hmm)
    return graph, {name: word for word, name in distinct.items()}
