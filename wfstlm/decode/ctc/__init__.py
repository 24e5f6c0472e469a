"""The search of CTC scores: its graph arrays, beams, and choice of the LM weight."""
