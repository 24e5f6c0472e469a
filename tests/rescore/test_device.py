import pytest

import wfstlm
from toys import best_costs, random_lattice
from wfstlm.ngram.model import NgramModel


def test_a_device_gets_the_models_form_for_it(trigram, corpus, monkeypatch):
    lattice, bigram, asked = random_lattice(0), wfstlm.train_ngram(corpus, order=2), []

    def rescored(model, device):
        return best_costs(wfstlm.rescore_lattices(lattice, model, method="nbest", device=device)[0])

    monkeypatch.setattr(NgramModel, "_for_sampling", lambda _, *how: asked.append(how) or bigram)
    assert rescored(trigram, "cpu") != rescored(trigram, "cpu:0") == rescored(bigram, "cpu")
    assert asked == [("auto", "cpu:0")]
    with pytest.raises(wfstlm.WfstlmError, match="device 'abacus' is not available"):
        rescored(trigram, "abacus")
