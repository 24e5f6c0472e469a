"""Frame-synchronous beam search, for CTC and HMM graphs."""
