"""Token sets in the forms that toolkits publish, and the scripts that they write."""

import io
import json
import string

import pytest

import wfstlm
from toys import TOKENS, say, toy_sentences
from wfstlm.graph.byte_letters import GPT2, ICEFALL

LOWER, UPPER = tuple(string.ascii_lowercase), tuple(string.ascii_uppercase)
IDS = {name: index for index, name in enumerate(TOKENS)}
HAN = tuple("他她在再见做作业工明天北京背景了猫")
CHINESE = ["他 在 做 作业", "她 在 北京 工作", "明天 再见"]


def lm_of(*lines):
    return wfstlm.train_ngram(wfstlm.Corpus.from_sentences(list(lines) * 10), order=3)


def heard(labels, tokens, rivals=()):
    """Scores in which each rival is a little likelier than the token that was said."""
    scores = say(list(labels), tokens, peak=20)
    for right, wrong in rivals:
        frames = scores.argmax(axis=1) == tokens.index(right)
        scores[frames, tokens.index(right)], scores[frames, tokens.index(wrong)] = -0.75, -0.64
    return scores


def text_of(lm, tokens, labels, rivals=(), **options):
    decoder = wfstlm.Decoder(wfstlm.build_graph(lm, tokens=tokens), **options)
    return decoder.decode(heard(labels, tokens, rivals)).text


@pytest.mark.parametrize(
    "content",
    [
        {"deu": IDS},
        {"labels": TOKENS, "is_bpe": False},
        {
            "model": {"vocab": dict(list(IDS.items())[:-1])},
            "added_tokens": [{"id": 27, "content": "Z"}],
        },
        {"model": {"type": "Unigram", "vocab": [[name, -1.5] for name in TOKENS]}},
    ],
)
def test_json_files(trigram, tmp_path, content):
    (tmp_path / "tokenizer.json").write_text(json.dumps(content))
    for name in (tmp_path / "tokenizer.json", tmp_path):
        assert wfstlm.build_graph(trigram, tokens=name).tokens == TOKENS


def test_a_language_is_chosen_by_name_or_by_the_tokenizer(trigram, tmp_path):
    (path := tmp_path / "vocab.json").write_text(
        json.dumps({"deu": IDS, "rus": {"<pad>": 0, "я": 1}})
    )
    with pytest.raises(wfstlm.WfstlmError, match="deu, rus"):
        wfstlm.build_graph(trigram, tokens=path)
    assert wfstlm.build_graph(trigram, tokens=f"{path}:deu").tokens == TOKENS
    (tmp_path / "tokenizer_config.json").write_text('{"target_lang": "deu"}')
    assert wfstlm.build_graph(trigram, tokens=path).tokens == TOKENS


@pytest.mark.parametrize(
    "count", [lambda rank: 5000 - rank, lambda rank: 1, lambda rank: rank * 7919 % 1000]
)
def test_fairseq_dictionaries(trigram, tmp_path, count):
    lines = [f"{name} {count(rank)}" for rank, name in enumerate(TOKENS[1:])]
    (tmp_path / "dict.txt").write_text("\n".join([*lines, "madeupword0000 0"]))
    graph = wfstlm.build_graph(trigram, tokens=tmp_path / "dict.txt")
    assert graph.tokens[:-1] == ("<s>", "<pad>", "</s>", "<unk>", *TOKENS[1:]) and graph.blank == 0


def test_a_sentencepiece_model_with_byte_fallback(tmp_path):
    sentencepiece, file = pytest.importorskip("sentencepiece"), io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(line.lower() for line in toy_sentences(200, 0)), model_writer=file,
        vocab_size=295, byte_fallback=True, model_type="bpe", minloglevel=2, num_threads=1,
    )  # fmt: skip
    (path := tmp_path / "bpe.model").write_bytes(file.getvalue())
    pieces = sentencepiece.SentencePieceProcessor(model_proto=file.getvalue())
    graph = wfstlm.build_graph(lm_of("THE ÉLAN", "A CAT"), tokens=path, blank=0)
    scores = heard(pieces.encode("the élan a жук", out_type=str), graph.tokens)
    assert wfstlm.Decoder(graph, beam=40).decode(scores).text == "THE ÉLAN A ЖУК"
    path.write_bytes(file.getvalue()[:1000])
    with pytest.raises(wfstlm.WfstlmError, match="not a whole SentencePiece"):
        wfstlm.build_graph(lm_of("A"), tokens=path, blank=0)


@pytest.mark.parametrize(("table", "mark"), [(GPT2, "Ġ"), (ICEFALL, "▁")])
def test_byte_level_pieces_in_another_case(table, mark):
    assert len(set(table.letters)) == 256
    tokens = ("<blk>", *dict.fromkeys([mark, f"{mark}a", *table.letters.replace(" ", "")]))
    labels = [*table.encode("шар"), mark, *table.encode("упал")]
    assert text_of(lm_of("ШАР УПАЛ"), tokens, labels, closed_vocabulary=True) == "ШАР УПАЛ"


@pytest.mark.parametrize("gap", ["<Space>", "[SPACE]", "<sp>", "␣", "_", " ", "▁"])
def test_any_gap_beside_an_unused_bar(trigram, gap):
    labels = [gap if letter == " " else letter for letter in "A CAT SEES"]
    assert text_of(trigram, (*TOKENS, gap), labels) == "A CAT SEES"


def test_a_gap_of_any_name(trigram):
    graph = wfstlm.build_graph(trigram, tokens=("<pad>", "/", *UPPER), gap="/")
    assert wfstlm.Decoder(graph).decode(say("A YAK SEES", peak=25)).text == "A YAK SEES"


def test_marks_that_are_also_punctuation(trigram):
    assert text_of(trigram, ("<b>", "_A", "_C", *UPPER), ["_A", "_C", "A", "T"]) == "A CAT"
    wordpiece = ("[PAD]", "[SEP]", "|", "_", "##AT", *UPPER)
    assert text_of(trigram, wordpiece, ["A", "C", "##AT"]) == "A CAT"


def test_tokens_in_both_cases(trigram):
    tokens = (*TOKENS, *LOWER)
    assert text_of(trigram, tokens, "The|cat|SEES", [("c", "k")]) == "THE CAT SEES"
    cased = lm_of("a bill", "a bill", "a Bill")
    assert text_of(cased, tokens, "A|Bill") == "a Bill"


def test_turkish_keeps_its_two_letters_i_apart():
    lm, tokens = lm_of("BU KIR", "BU KİR", "BU KIR"), ("<pad>", "|", "ı", *LOWER)
    assert text_of(lm, tokens, "bu|kir|kır|iki") == "BU KİR KIR İKİ"
    capitals = ("<pad>", "|", "İ", *UPPER)
    assert text_of(lm_of("bu kır", "bu kir"), capitals, "BU|KİR|KIR") == "bu kir kır"


@pytest.mark.parametrize("characters", [False, True])
@pytest.mark.parametrize(
    ("gaps", "between"), [((), ""), (("|",), ""), (("|",), "|"), (("▁", "▁A"), "▁")]
)
def test_chinese(characters, gaps, between):
    lm = lm_of(*(" ".join(line.replace(" ", "")) if characters else line for line in CHINESE))

    def text(said, *rivals, **options):
        tokens = ("<pad>", *gaps, *HAN)
        return text_of(lm, tokens, between.join(said), rivals, **options).replace(" ", "")

    assert text("他在做作业", "在再", "做作") == "他在做作业"
    assert text("他在猫了做作业", "在再") == "他在猫了做作业"  # The LM lacks two characters.
    assert text("他在北京工作", "他她") == "她在北京工作"
    assert text("他在北京工作", "他她", hotwords=["他在北"]) == "他在北京工作"
