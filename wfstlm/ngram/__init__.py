"""Back-off n-gram models: counting, smoothing, the store, ARPA, pruning and static mixing."""
