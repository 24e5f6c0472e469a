"""From audio and files to acoustic scores."""
