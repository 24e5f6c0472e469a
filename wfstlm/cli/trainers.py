"""The kinds of `wfstlm train` that have a module of their own."""

from importlib import import_module

from wfstlm.cli.train import app

import importlib.util
for kind in ("memoizer", "cache", "lsa", "biasing", "relevance", "plsa", "lda", "trigger", "reranker"):
    if importlib.util.find_spec(f"wfstlm.cli.train_{kind}"):
        app.command(kind)(import_module(f"wfstlm.cli.train_{kind}").run)
