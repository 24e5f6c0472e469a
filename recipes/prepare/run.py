"""Make the recipes' data folder from public sources, or check one. See docs/data.md."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from recipes.common import arguments
from recipes.prepare import calls, librispeech, texts
from recipes.prepare.checking import RECORDED, SAME, SUBSTITUTE, verdict
from recipes.prepare.downloading import PrepareError
from recipes.prepare.folder import Folder
from recipes.prepare.sources import BASES
from wfstlm import WfstlmError

MAKERS: dict[str, Callable[[Folder], None]] = {
    "maec": calls.maec,
    "russian": texts.russian,
    "nbest": librispeech.nbest,
    "ptb": texts.treebank,
    "speech": librispeech.speech,
    "books": texts.books,
    "calls": calls.recorded_calls,
    "ctc": librispeech.ctc,
}
RESTRICTED = {
    "ptb": "the Penn Treebank needs a licence from the LDC",
    "calls": "the calls of Qin and Yang state no licence",
}


def _check(data: Path, name: str) -> bool:
    verdicts = {path: verdict(data, name, path) for path in RECORDED[name]}
    for path, said in verdicts.items():
        print(f"{name}: {path}: {said}")
    return set(verdicts.values()) <= {SAME, SUBSTITUTE}


def _make(folder: Folder, name: str) -> bool:
    try:
        MAKERS[name](folder)
    except ImportError as error:
        print(f"{name}: {error}; pip install '.[audio,bench]'", file=sys.stderr)
    except (PrepareError, WfstlmError, OSError, UnicodeError) as error:
        print(f"{name}: {str(error).splitlines()[0]}", file=sys.stderr)
    else:
        return True
    return False


def main(words: Sequence[str] | None = None) -> int:
    """Return 1 if a set fails or differs. One that is not licensed counts only if it is named."""
    parser = arguments(__doc__, "prepare", data=False)
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("--data", type=Path, metavar="DIR", help="the folder to make or complete")
    place.add_argument("--check", type=Path, metavar="DIR", help="only check this folder")
    parser.add_argument("--sets", nargs="+", choices=MAKERS, help="by default all")
    parser.add_argument(
        "--accept", nargs="+", choices=RESTRICTED, default=[], help="sets that you may use"
    )
    for host, base in BASES.items():
        parser.add_argument(f"--{host}", default=base, metavar="URL", help=f"in place of {base}")
    parser.add_argument("--model", default="facebook/wav2vec2-base-960h", help="for the scores")
    options = parser.parse_args(words)
    bases = {host: getattr(options, host) for host in BASES}
    folder = Folder(options.data or options.check, options.work, bases, options.model)
    failed = []
    for name in options.sets or MAKERS:
        absent = [path for path in RECORDED[name] if folder.lacks(path)]
        unlicensed = name in RESTRICTED and name not in options.accept
        # Checking fetches nothing, so it covers whatever part of such a set is there.
        if unlicensed and absent and (options.data or len(absent) == len(RECORDED[name])):
            print(f"{name}: skipped, since {RESTRICTED[name]}; supply it, or give --accept {name}")
            fine = not options.sets
        else:
            made = not (options.data and absent) or _make(folder, name)
            fine = made and _check(folder.data, name)
        failed += [] if fine else [name]
    if failed:
        print(f"incomplete or not as recorded: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
