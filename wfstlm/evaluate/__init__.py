"""Judging transcripts against references."""
