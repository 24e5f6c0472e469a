"""Topic models that adapt to an utterance: PLSA and LDA."""
