"""The sequence memoizer: a hierarchical Pitman-Yor model of unbounded context."""
