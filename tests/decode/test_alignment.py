import pytest

import wfstlm
from toys import say


def test_words_get_the_times_that_decoding_gives(graph):
    scores = say("THE CAT SEES THE DOG", noise=0.5)
    (aligned,) = wfstlm.align(graph, {"u": scores}, {"u": "THE CAT SEES THE DOG"})
    assert aligned.words == wfstlm.Decoder(graph).decode(scores).words


def test_any_spellable_word_aligns_whatever_was_said(graph):
    (aligned,) = wfstlm.align(graph, {"u": say("THE CAT SEES")}, {"u": "the Kit sees"})
    assert aligned.text == "the Kit sees"
    with pytest.raises(wfstlm.WfstlmError, match="u: 42 cannot be spelled"):
        wfstlm.align(graph, {"u": say("A")}, {"u": "42"})
    assert wfstlm.align(graph, {"u": say("A")}, {"u": ""})[0].words == ()
