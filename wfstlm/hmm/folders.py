"""Opening an HMM model's folder by its content."""

from dataclasses import replace
from pathlib import Path

from wfstlm.hmm.kaldi import MODEL, beside, read_kaldi
from wfstlm.hmm.model import HmmModel
from wfstlm.hmm.sphinx import DEFINITION, read_sphinx
from wfstlm.io.streams import StrPath
from wfstlm.runtime.errors import error_at, require

_BUNDLED = "en-us"


def model_folder(path: StrPath) -> Path:
    """Find the folder that holds a model's files, at `path` or just inside it.

    `en-us` names the model in the pocketsphinx package, unless there is such a folder.
    """
    folder = Path(path)
    if str(path) == _BUNDLED and not folder.exists():
        from importlib.util import find_spec

        package = find_spec("pocketsphinx")
        if package is None or package.origin is None:
            raise error_at(path, "no such folder; 'pip install pocketsphinx' brings this model")
        folder = Path(package.origin).parent / "model" / _BUNDLED
    if not folder.is_dir():
        raise error_at(path, "is not a folder" if folder.exists() else "no such folder")
    if (folder / DEFINITION).exists() or (folder / MODEL).exists():
        return folder
    if len(inner := list(folder.glob(f"*/{DEFINITION}"))) == 1:
        return inner[0].parent
    if not beside(folder, MODEL).exists():
        raise error_at(path, f"has neither Kaldi's {MODEL} nor Sphinx's {DEFINITION}")
    return folder


def read_model(folder: Path) -> HmmModel:
    """Read a Sphinx model if the folder has an `mdef`, and otherwise a Kaldi model."""
    return read_sphinx(folder) if (folder / DEFINITION).exists() else read_kaldi(folder, True)


def bundled_lexicon(folder: Path) -> Path:
    """Find the lexicon that comes with a model, in its folder or the one above."""
    above = folder.resolve().parent
    named = [folder / name for name in ("lexiconp.txt", "lexicon.txt") if (folder / name).exists()]
    found = named or sorted([*folder.glob("*.dic*"), *above.glob("*.dict"), *above.glob("*.dic")])
    if not named and len(found) != 1:
        raise error_at(folder, "has no one lexicon of its own; name one with --lexicon")
    return found[0]


def with_settings(model: HmmModel, **given: float | None) -> HmmModel:
    """Return the model with the `given` settings, other than those that are None."""
    chosen = {name: float(value) for name, value in given.items() if value is not None}
    for name, value in chosen.items():
        most = 0.99 if name.endswith("probability") else 1000
        require(0 <= value <= most, f"the {name.replace('_', ' ')} must be from 0 to {most}")
    require(chosen.get("acoustic_scale", 1) > 0, "the acoustic scale must be above 0")
    return replace(model, settings=replace(model.settings, **chosen))
