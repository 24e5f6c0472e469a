"""Turning random bytes into model files, and using whatever opens. Only `WfstlmError` may come."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import xxhash

import wfstlm

TEXT = wfstlm.Corpus.from_sentences(["a b c a", "b b d", "c a b c", "d"])
_TRAILER = 24


def seeds(folder: Path) -> dict[str, list[bytes]]:
    """Sound files to start from."""
    models = [wfstlm.train_ngram(TEXT, order=order) for order in (1, 2, 4)]

    def saved(model: wfstlm.NgramModel, name: str) -> bytes:
        model.save(folder / name)
        return (folder / name).read_bytes()

    return {
        "arpa": [saved(model, "seed.arpa") for model in models],
        "wlm": [saved(model, "seed.wlm") for model in (*models, wfstlm.quantize(models[1]))],
    }


def resealed(data: bytes) -> bytes:
    """A changed `.wlm` with its checksums made right again, so that the change reaches further."""
    size = int.from_bytes(data[-_TRAILER:][:8], "little")
    body = data[: -_TRAILER - size]
    try:
        head = json.loads(data[-_TRAILER - size : -_TRAILER])
        for entry in head["arrays"].values():
            length = np.dtype(entry["dtype"][:3]).itemsize * entry["shape"][0]
            entry["xxh3"] = xxhash.xxh3_64_hexdigest(body[entry["offset"] :][:length])
    except (ValueError, TypeError, LookupError, AttributeError, SyntaxError, RecursionError):
        return data
    index = json.dumps(head).encode()
    return (
        body + index + len(index).to_bytes(8, "little") + xxhash.xxh3_64_digest(index) + data[-8:]
    )


def exercise(kind: str, data: bytes, folder: Path) -> bool:
    """Whether the file opened. If so it has been scored, sampled, written, pruned and mixed."""
    path = folder / f"input.{kind}"
    path.unlink(missing_ok=True)
    path.write_bytes(resealed(data) if kind == "wlm" else data)
    with suppress(wfstlm.WfstlmError), np.errstate(all="ignore"):
        model = wfstlm.load(path)
        model.score(TEXT)
        states = model.start(4)
        for _ in range(4):
            _, states = model.draw(states, np.random.default_rng(0))
        model.save(folder / "output.arpa")
        model.save(folder / "output.fst")
        wfstlm.mix([model, wfstlm.prune(model, threshold=1e-3)], weights=[1, 1])
        return True
    return False
