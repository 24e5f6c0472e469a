"""An LSA model inside the search."""

import numpy as np
import pytest

import wfstlm
from toys import TOKENS, say

TOPICS = (["BALL", "GOAL", "KICK", "TEAM"], ["BELL", "RING", "TOWER", "CHIME"])


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    rng, lines = np.random.default_rng(0), []
    for number in range(200):
        lines += [*(" ".join(["THE", *rng.choice(TOPICS[number % 2], 2)]) for _ in range(8)), ""]
    model = wfstlm.train_lsa(wfstlm.Corpus.from_sentences(lines), order=1, rank=2)
    wfstlm.build_graph(model, tokens=TOKENS).save(
        folder := tmp_path_factory.mktemp("lsa") / "graph"
    )
    return folder


def test_each_document_s_earlier_words_decide_a_doubtful_one(graph):
    doubtful = say("THE BALL")
    doubtful[:, TOKENS.index("E")] = np.maximum(*(doubtful[:, TOKENS.index(c)] for c in "AE"))
    said = {"a-1": say("THE GOAL KICK TEAM GOAL"), "b-1": say("THE RING TOWER CHIME RING")}
    scores = said | {"a-2": doubtful, "b-2": doubtful}

    def last_words(decoder):
        return {
            each.id: wfstlm.best_path(each).words[-1].text
            for each in wfstlm.decode_speech(decoder, scores)
        }

    found = last_words(wfstlm.Decoder(graph))
    assert (found["a-2"], found["b-2"]) == ("BALL", "BELL")
    found = last_words(
        wfstlm.Decoder(graph, documents={"a-1": "x", "b-2": "x", "b-1": "y", "a-2": "y"})
    )
    assert (found["a-2"], found["b-2"]) == ("BELL", "BALL")


def test_other_models_are_refused(graph, rnn):
    with pytest.raises(wfstlm.WfstlmError, match="holds rnn data; the search takes"):
        wfstlm.Decoder(graph, lm=rnn)


def test_a_model_with_no_file_format_is_refused_by_its_name(graph):
    class Own(wfstlm.LanguageModel):
        start = step = draw = unknown_logprob = None

    with pytest.raises(wfstlm.WfstlmError, match="holds Own data; the search takes"):
        wfstlm.Decoder(graph, lm=Own())
