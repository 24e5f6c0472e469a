"""Features, Gaussian mixtures and checks of scores."""
