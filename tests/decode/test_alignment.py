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
    with pytest.raises(wfstlm.WfstlmError, match="u: \u732b cannot be spelled"):
        wfstlm.align(graph, {"u": say("A")}, {"u": "\u732b"})
    assert wfstlm.align(graph, {"u": say("A")}, {"u": ""})[0].words == ()


@pytest.mark.parametrize(
    ("written", "said", "counts"),
    [
        ("“The cats dog — sees 2,” (he said).", "THE CATS DOG SEES TWO HE SAID", [1] * 7),
        ("In 2017, cats", "IN TWENTY SEVENTEEN CATS", [1, 2, 1]),
        ("In 2017, cats", "IN TWO THOUSAND SEVENTEEN CATS", [1, 3, 1]),
        ("A café: $7.8 billion.", "A CAFE SEVEN POINT EIGHT BILLION DOLLARS", [1, 1, 3, 2]),
        ("A well-known cat—yes!", "A WELL KNOWN CAT YES", [1, 2, 2]),
    ],
)
def test_written_words_take_the_times_of_what_was_said(graph, written, said, counts):
    scores = {"u": say(said)}
    spoken = list(wfstlm.align(graph, scores, {"u": said})[0].words)
    (aligned,) = wfstlm.align(graph, scores, {"u": written}, language="en")
    assert aligned.text == written.replace(" — ", " ")
    for word, count in zip(aligned.words, counts, strict=True):
        assert (word.start, word.end) == (spoken[0].start, spoken[count - 1].end)
        del spoken[:count]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "The cat,\nThe dog.\n"),
        ("a.srt", "1\n00:00:01,000 --> 00:00:02,000\nThe cat,\nThe dog.\n"),
    ],
)
def test_one_recording_may_have_a_text_with_no_ids(graph, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (aligned,) = wfstlm.align(graph, {"u": say("THE CAT THE DOG")}, tmp_path / name)
    assert aligned.text == "The cat, The dog."
