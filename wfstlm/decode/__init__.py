"""First-pass search."""
