import pytest

import wfstlm
from toys import best_costs, random_lattice
from wfstlm.ngram.model import NgramModel, trie_of


def test_a_device_gets_the_models_form_for_it(trigram, corpus):
    lattice, bigram, asked = random_lattice(0), wfstlm.train_ngram(corpus, order=2), []

    def rescored(model, device):
        return best_costs(wfstlm.rescore_lattices(lattice, model, method="nbest", device=device)[0])

    class Movable(NgramModel, wfstlm.RunsInBulk):
        def on_device(self, *how):
            asked.append(how)
            return bigram

    trigram = Movable(trigram.vocabulary, trie_of(trigram))
    assert rescored(trigram, "cpu") != rescored(trigram, "cpu:0") == rescored(bigram, "cpu")
    assert asked == [("auto", "cpu:0")]
    with pytest.raises(wfstlm.WfstlmError, match="device 'abacus' is not available"):
        rescored(trigram, "abacus")
