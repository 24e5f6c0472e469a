"""From a teacher to an n-gram."""
