import json

import pynini
import pytest

import wfstlm
from toys import TOKENS, say, sentence_logprob, toy_sentences

LOWER = tuple("abcdefghijklmnopqrstuvwxyz")


@pytest.mark.parametrize(
    ("tokens", "segmentations"),
    [
        (("<blk>", " ", *LOWER), ["a, ,c,a,t, ,y,a,k"]),
        (
            ("<blank>", "<unk>", "▁", "▁a", "▁cat", "▁c", "at", *LOWER),
            ["▁a,▁cat,▁,y,a,k", "▁,a,▁c,at,▁,y,a,k", "a,▁,c,a,t,▁,y,a,k"],
        ),
        (
            ("[PAD]", "[UNK]", "cat", "##at", *LOWER, *(f"##{letter}" for letter in LOWER)),
            ["a,cat,y,##a,##k", "a,c,##at,y,##a,##k"],
        ),
        (("<blank>", "ca@@", *LOWER, *(f"{letter}@@" for letter in LOWER)), ["a,ca@@,t,y@@,a@@,k"]),
    ],
)
def test_any_segmentation_gives_the_words_in_the_lm_s_case(trigram, tokens, segmentations):
    decoder = wfstlm.Decoder(wfstlm.build_graph(trigram, tokens=tokens))
    for pieces in segmentations:
        assert decoder.decode(say(pieces.split(","), tokens, peak=25)).text == "A CAT YAK"


def test_letters_without_a_gap_are_segmented_by_the_lm(trigram):
    tokens = ("<blank>", *LOWER)
    found = wfstlm.Decoder(wfstlm.build_graph(trigram, tokens=tokens)).decode(
        say("thecatseesadog", tokens)
    )
    assert found.text == "THE CAT SEES A DOG"


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({name: index for index, name in reversed(list(enumerate(TOKENS)))}),
        json.dumps(TOKENS),
        "\n".join(TOKENS),
        "".join(f"{name}\t{index}\r\n" for index, name in enumerate([*TOKENS, "#0", "#1"])),
    ],
)
def test_token_files(trigram, tmp_path, text):
    (tmp_path / "tokens").write_text(text, "utf-16")
    assert wfstlm.build_graph(trigram, tokens=tmp_path / "tokens").tokens == TOKENS


def test_the_blank_can_be_named_or_come_last(trigram):
    with pytest.raises(wfstlm.WfstlmError, match="--blank"):
        wfstlm.build_graph(trigram, tokens=TOKENS[1:])
    scores = say("A CAT")[:, [*range(1, len(TOKENS)), 0]]
    for tokens, blank in (
        (TOKENS[1:], len(TOKENS) - 1),
        ((*TOKENS[1:], "nil"), "nil"),
        ((*TOKENS[1:], "~"), -1),
    ):
        assert (
            wfstlm.Decoder(wfstlm.build_graph(trigram, tokens=tokens, blank=blank))
            .decode(scores)
            .text
            == "A CAT"
        )


def test_words_that_cannot_be_spelled_are_reported(caplog):
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["a café r2"]))
    wfstlm.build_graph(model, tokens=TOKENS)
    assert "2 words cannot be spelled with the tokens, and are left out: café, r2" in caplog.text
    with pytest.raises(wfstlm.WfstlmError, match="no word"):
        wfstlm.build_graph(model, tokens=["<pad>", "|", "я"])


def test_the_lm_chooses_among_homophones_and_hotwords_use_the_lexicon(tmp_path):
    phones = ("<blk>", "AY", "S", "IY", "DH", "AH")
    (tmp_path / "lexicon").write_text(
        "i AY\neye AY\nsee S IY\nsea S IY\nthe DH AH\nthe(2) DH IY\nsigh S AY # new\n"
    )
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["I SEE THE SEA", "THE EYE"] * 3))
    wfstlm.build_graph(model, tokens=phones, lexicon=tmp_path / "lexicon").save(tmp_path / "graph")
    decoder = wfstlm.Decoder(tmp_path / "graph", hotwords=["sigh"])
    for spoken, text in (
        ("AY S IY DH AH S IY", "I SEE THE SEA"),
        ("DH IY AY", "THE EYE"),
        ("DH AH S AY", "THE SIGH"),
    ):
        assert decoder.decode(say(spoken.split(), phones)).text == text
    for line, message in (
        ("sea S EE", ":2: sea has 'EE'"),
        ("sea", ":2: sea has no pronunciation"),
    ):
        (tmp_path / "lexicon").write_text(f"i AY\n{line}\n")
        with pytest.raises(wfstlm.WfstlmError, match=message):
            wfstlm.build_graph(model, tokens=phones, lexicon=tmp_path / "lexicon")


def test_a_large_lexicon_is_determinised_and_minimised(tmp_path):
    words = [f"{a}{b}{end}" for a in "ABCDEFG" for b in "ABCDEFG" for end in ("", "ING", "INGS")]
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences([*words, "ab"]), order=1)
    wfstlm.build_graph(model, tokens=TOKENS).save(tmp_path / "graph")
    lexicon = pynini.Fst.read(str(tmp_path / "graph/L.fst"))
    assert lexicon.properties(pynini.I_DETERMINISTIC, True) and lexicon.num_states() < 1.5 * len(
        words
    )
    text = " ".join(words)
    assert wfstlm.Decoder(tmp_path / "graph").decode(say(text, peak=20)).text.upper() == text


def test_g_scores_sentences_as_the_model_does(trigram, tmp_path):
    trigram.save(tmp_path / "G.fst")
    g = pynini.Fst.read(str(tmp_path / "G.fst"))
    symbols = g.output_symbols()
    assert g.properties(pynini.I_DETERMINISTIC, True)
    for line in [*toy_sentences(20, seed=9), "CAT CAT THE"]:
        state, cost = g.start(), 0.0
        for label in [*map(symbols.find, line.split()), None]:
            while True:  # Back off only if the word is not listed.
                ways = {arc.ilabel: (float(arc.weight), arc.nextstate) for arc in g.arcs(state)}
                ways |= {None: (float(g.final(state)), None)} if float(g.final(state)) < 1e9 else {}
                paid, state = ways.get(label) or ways[symbols.find("#0")]
                cost += paid
                if label in ways:
                    break
        assert cost == pytest.approx(-sentence_logprob(trigram, line.split()), abs=1e-3)


def test_g_takes_its_labels_from_kaldi_s_table(trigram, tmp_path):
    words = ["<eps>", "#0", *reversed(trigram.vocabulary.words)]
    (tmp_path / "words.txt").write_text(
        "".join(f"{word} {label}\n" for label, word in enumerate(words))
    )
    trigram.save(tmp_path / "G.fst", words=tmp_path / "words.txt")
    graph = wfstlm.build_graph(tmp_path / "G.fst", tokens=TOKENS, words=tmp_path / "words.txt")
    scores, static = (
        say("THE CAT SEES A YAK", peak=15),
        wfstlm.build_graph(trigram, tokens=TOKENS, static=True),
    )
    assert wfstlm.Decoder(graph).decode(scores) == wfstlm.Decoder(static).decode(scores)


def test_a_grammar_allows_only_its_sentences(tmp_path):
    symbols = pynini.SymbolTable()
    for word in ("<eps>", "turn", "on", "off"):
        symbols.add_symbol(word)
    by_word = pynini.union(*(pynini.accep(f"turn {w}", token_type=symbols) for w in ("on", "off")))
    by_word.closure().closure().set_input_symbols(symbols).write(str(tmp_path / "g.fst"))
    by_byte = pynini.closure("turn " + pynini.union("on", "off") + " ")
    for grammar in (by_word, tmp_path / "g.fst", by_byte):
        decoder = wfstlm.Decoder(wfstlm.build_graph(grammar, tokens=TOKENS), beam=30)
        assert decoder.decode(say("TORN OFF TURN AN")).text == "turn off turn on"
    with pytest.raises(wfstlm.WfstlmError, match="endless words"):
        wfstlm.build_graph(pynini.closure("a"), tokens=TOKENS)


@pytest.mark.parametrize(
    ("tokens", "pieces", "text"),
    [
        (
            ("[PAD]", "'", "don", *LOWER, *(f"##{c}" for c in LOWER)),
            "i,don,',t,g,##o",
            "i don't go",
        ),
        (("<blk>", "Ġ", "Ġcaf", "Ã©", "Ã", "ł", *LOWER), "i,Ġcaf,Ã©,Ġ,Ã,ł", "i café à"),
    ],
)
def test_wordpiece_punctuation_and_byte_level_pieces(tokens, pieces, text):
    model = wfstlm.train_ngram(wfstlm.Corpus.from_sentences(["i don't go", "i café"]))
    decoder = wfstlm.Decoder(wfstlm.build_graph(model, tokens=tokens))
    assert decoder.decode(say(pieces.split(","), tokens, peak=25)).text == text


def test_token_lists_with_a_space_and_from_a_graph(trigram, tmp_path):
    (tmp_path / "alphabet").write_text(
        "# one a line\n<blank>\n \n" + "\n".join(TOKENS[2:]) + "\n\n"
    )
    graph = wfstlm.build_graph(trigram, tokens=tmp_path / "alphabet")
    assert graph.tokens == ("<blank>", " ", *TOKENS[2:])
    wfstlm.build_graph(trigram, tokens=TOKENS).save(tmp_path / "graph")
    assert wfstlm.build_graph(trigram, tokens=tmp_path / "graph/tokens.txt").tokens == TOKENS
