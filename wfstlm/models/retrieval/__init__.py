"""Documents, their inverted index and queries, for the models that retrieve text."""
