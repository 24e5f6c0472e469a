"""An n-gram that is biased toward each utterance, by weighting the training sentences."""
