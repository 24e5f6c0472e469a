"""The base of the models that are interpolated with a background n-gram."""
