"""The search of CTC scores: its graph arrays, its beams, and the words of its labels."""
