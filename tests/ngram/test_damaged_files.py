"""A quick, seeded run of the targets in recipes/fuzz."""

import numpy as np
import pytest

from recipes.fuzz.targets import exercise, seeds


@pytest.mark.parametrize("kind", ["arpa", "wlm"])
def test_a_changed_file_works_or_is_refused(tmp_path, kind):
    rng, opened = np.random.default_rng(0), []
    for seed in seeds(tmp_path)[kind]:
        assert exercise(kind, seed, tmp_path)
        for _ in range(150):
            data = bytearray(seed)
            for at in rng.integers(len(data), size=rng.integers(1, 4)):
                data[at] = rng.choice([*b"\n -9e\\", data[at] ^ 1, data[at - 1], 255])
            opened.append(exercise(kind, bytes(data), tmp_path))
    assert 0.02 < np.mean(opened) < 0.98
