"""Defaults that the library and the command line share. No imports, so `--help` stays fast."""

ORDER = 3
SMOOTHING = "kneser-ney"

CELL = "lstm"
HIDDEN = 320
LAYERS = 1
BPTT = 35
LEARNING_RATE = 0.006
PATIENCE = 3

HYPOTHESES = 10  # The query of a model that adapts has so many hypotheses of the first pass.
DOCUMENT_SIZE = 300  # Documents shorter than a chapter show better which words go together.

HF_BATCH_SIZE = 4
HF_LEARNING_RATE = 1e-4

MEMOIZER_SWEEPS = 0

CACHE_ORDER = 3
CACHE_WINDOW = 1024

LSA_RANK = 200
LSA_VECTORS = 20_000
LSA_WEIGHTING = "log"
LSA_SMOOTHING = "direct"
LSA_CLUSTERS = 100
LSA_START = "zero"

BIASING_SHARE = 0.2
BIASING_SCALE = 100.0
BIASING_IDF = 0.5
BIASING_VECTORS = 2000
BIASING_SEARCH_SENTENCES = 10_000
BIASING_SEARCH_SHARE = 0.1

RELEVANCE_RM = 0.0
RELEVANCE_PRM = 1.0
RELEVANCE_TRM = 0.0
RELEVANCE_WEIGHT = 0.1
RELEVANCE_RETRIEVE = 64
RELEVANCE_WINDOW = 3
RELEVANCE_PAIR_WEIGHT = 0.97
RELEVANCE_SMOOTHING = 0.05
RELEVANCE_TOPICS = 32
RELEVANCE_ITERATIONS = 30

PLSA_TOPICS = 128
PLSA_ITERATIONS = 30
PLSA_WEIGHT = 0.1
PLSA_PRIOR = 0.01

LDA_TOPICS = 32
LDA_ITERATIONS = 15
LDA_WEIGHT = 0.1
LDA_PRIOR = 0.1
LDA_DOCUMENT_SIZE = 1000  # LDA's time grows with the number of documents.

TRIGGER_WINDOW = 200
TRIGGER_PAIRS = 2000
TRIGGER_WEIGHT = 0.06

RERANKER_METHOD = "wgclm"
RERANKER_ORDER = 3

BUILD_SECONDS = 900.0
BUILD_ORDER = 4

PRECISIONS = ("auto", "float32", "bfloat16", "int8")

# These were chosen on LibriSpeech dev-other with wav2vec2-base-960h; see docs/results.md.
LM_WEIGHT = 0.6
WORD_BONUS = 0.0
UNKNOWN_PENALTY = 3.0
LATTICE_BEAM = 8.0
CTC_SEARCH = {"beam": 10.0, "max_active": 1000, "lm_weight": LM_WEIGHT}
HOTWORD_BOOST = 6.0

# These were chosen on a company's call with whisper-base. The beam is a number of hypotheses.
WHISPER_SEARCH = {"beam": 5, "lm_weight": 0.18, "hotword_boost": 4.5}

# Kaldi's are those of its own scripts. Sphinx's were chosen on LibriSpeech dev-clean with en-us.
KALDI_SEARCH = {"beam": 16.0, "max_active": 7000, "lm_weight": 1.0, "acoustic_lookahead": 0.0}
SPHINX_SEARCH = {"beam": 20.0, "max_active": 3000, "lm_weight": 1.0, "acoustic_lookahead": 6.0}
KALDI = {
    "acoustic_scale": 0.1,
    "transition_scale": 1.0,
    "self_loop_scale": 0.1,
    "silence_probability": 0.5,
    "noise_probability": 1e-4,
    "frame_seconds": 0.01,
}
KALDI_GMM = KALDI | {"acoustic_scale": 1 / 12}
KALDI_CHAIN = KALDI | {"acoustic_scale": 1.0, "self_loop_scale": 1.0, "frame_seconds": 0.03}
SPHINX = {
    "acoustic_scale": 0.1,
    "transition_scale": 0.1,
    "self_loop_scale": 0.1,
    "silence_probability": 0.1,
    "noise_probability": 1e-4,
}

ACOUSTIC_MODEL = "facebook/wav2vec2-base-960h"
FRAME_SECONDS = 0.02
NBEST = 100
ISLAND_NBEST = 20
RESCORING_BEAM = 8.0
HISTORY = 3
LATTICE_ARCS = 100_000
