"""Defaults that the library and the command line share. Imports nothing, so `--help` stays fast."""

ORDER = 3
SMOOTHING = "kneser-ney"

CELL = "lstm"
HIDDEN = 320
LAYERS = 1
BPTT = 35
LEARNING_RATE = 0.006
PATIENCE = 3

PRECISIONS = ("auto", "float32", "bfloat16", "int8")

# These were chosen on LibriSpeech dev-other with wav2vec2-base-960h; see docs/results.md.
LM_WEIGHT = 0.6
WORD_BONUS = 0.0
UNKNOWN_PENALTY = 3.0
BEAM = 10.0
LATTICE_BEAM = 8.0
MAX_ACTIVE = 1000
HOTWORD_BOOST = 6.0

ACOUSTIC_MODEL = "facebook/wav2vec2-base-960h"
FRAME_SECONDS = 0.02
NBEST = 100
