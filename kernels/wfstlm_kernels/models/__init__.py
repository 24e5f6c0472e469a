"""The inner loops of the long-span and adapting models."""
