"""Files in and out, errors, progress and threads."""
