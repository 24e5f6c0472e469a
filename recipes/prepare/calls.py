"""Earnings calls: two with their audio, and the transcripts of many others."""

import random
import re

from recipes.prepare.audio import write_scores
from recipes.prepare.downloading import members
from recipes.prepare.folder import Folder
from recipes.prepare.texts import document_lines, first_words

# The folder of each recorded call, and its company's ticker.
RECORDED = {"dev": ("Amazon.com Inc._20170202", "AMZN"), "test": ("3M Company_20170425", "MMM")}
HELD_OUT_CALLS = 40
_RECORDED_YEAR = 2017
_SILENCE_SECONDS = 0.1  # The recorded scores have this much after each clip.
_VALID_WORDS = 40_000


def recorded_calls(folder: Folder) -> None:
    """Number the clips by paragraph and sentence, and keep their bytes."""
    archive = folder.source("calls.tar.gz")
    for part, (call, ticker) in RECORDED.items():
        found = {}
        pattern = rf"{re.escape(call)}/(?:Text\.txt|Audio/([^/]+)_(\d+)_(\d+)\.mp3)"
        for match, content in members(archive, pattern):
            if match[1]:
                found[int(match[2]), int(match[3]), match[1]] = content
            else:
                folder.write(f"earnings/{part}.txt", content)
        clips = {f"{ticker.lower()}-{n:03}": found[key] for n, key in enumerate(sorted(found))}
        folder.write_files(f"earnings/{part}", {f"{key}.mp3": mp3 for key, mp3 in clips.items()})
        write_scores(folder, f"earnings/{part}.npz", clips, _SILENCE_SECONDS)


def maec(folder: Folder) -> None:
    """Shuffle the calls, and leave out lines that have a masked name.

    The recorded companies' calls are left out from the year of the recordings on.
    """
    tickers, calls = {ticker for _, ticker in RECORDED.values()}, {}
    pattern = r"MAEC_Dataset/((\d{4})\d+_([^/]+))/text\.txt"
    for match, content in members(folder.source("maec.tar.gz"), pattern):
        if match[3] not in tickers or int(match[2]) < _RECORDED_YEAR:
            lines = map(str.strip, content.decode().splitlines())
            calls[match[1]] = [line for line in lines if line and "<UNK>" not in line]
    shuffled = [calls[name] for name in sorted(calls)]
    random.Random(0).shuffle(shuffled)
    held_out, training = shuffled[:HELD_OUT_CALLS], shuffled[HELD_OUT_CALLS:]
    for name, documents in {
        "valid": first_words(held_out, _VALID_WORDS),
        "100k": first_words(training, 100_000),
        "1m": first_words(training, 1_000_000),
        "7m": training,
    }.items():
        folder.write_lines(f"earnings/calls-{name}.txt.gz", document_lines(documents))
