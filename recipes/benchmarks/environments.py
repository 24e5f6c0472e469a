"""A virtual environment for each peer, because their requirements conflict with each other's."""

import subprocess
import sys
from pathlib import Path

from recipes.common import Stages

REQUIREMENTS = {
    "pyctcdecode": ["numpy<2", "pyctcdecode==0.5.0", "kenlm==0.3.0"],
    "flashlight": ["numpy", "flashlight-text==0.0.7"],
    "kaldi": ["numpy", "kaldi-decoder==0.3.2", "kaldifst==1.8.3", "kaldilm==1.15.5"],
}


def peer_python(stages: Stages, peer: str) -> Path:
    """The peer's interpreter. The stage's file lists the versions that were installed."""
    folder = stages.folder / "envs" / peer
    python = folder / "bin" / "python"

    def install(listing: Path) -> None:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        listing.write_bytes(subprocess.check_output([python, "-m", "pip", "freeze"]))

    stages.run(f"envs/{peer}.txt", install)
    return python
