"""Distilling a teacher model into an n-gram."""
