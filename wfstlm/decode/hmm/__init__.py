"""The search of an HMM's likelihoods: its graph arrays and pruning settings."""
