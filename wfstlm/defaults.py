"""Defaults that the library and the command line share. Imports nothing, so `--help` stays fast."""

ORDER = 3
SMOOTHING = "kneser-ney"

CELL = "lstm"
HIDDEN = 320
LAYERS = 1
BPTT = 35
LEARNING_RATE = 0.006
PATIENCE = 3

BUILD_SECONDS = 1800.0

PRECISIONS = ("auto", "float32", "bfloat16", "int8")

# These were chosen on LibriSpeech dev-other with wav2vec2-base-960h; see docs/results.md.
LM_WEIGHT = 0.6
WORD_BONUS = 0.0
UNKNOWN_PENALTY = 3.0
LATTICE_BEAM = 8.0
CTC_SEARCH = {"beam": 10.0, "max_active": 1000, "lm_weight": LM_WEIGHT, "foresight": 0.0}
HOTWORD_BOOST = 6.0

# Kaldi's are those of its own scripts. Sphinx's were chosen on LibriSpeech dev-clean with en-us.
KALDI_SEARCH = {"beam": 16.0, "max_active": 7000, "lm_weight": 1.0, "foresight": 0.0}
SPHINX_SEARCH = {"beam": 20.0, "max_active": 4000, "lm_weight": 1.0, "foresight": 6.0}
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
    "acoustic_scale": 0.12,
    "transition_scale": 0.12,
    "self_loop_scale": 0.12,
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
