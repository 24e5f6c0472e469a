"""OpenFst files with wrong sizes, on which OpenFst itself would end the process."""

import pynini
import pytest
import pywrapfst

from wfstlm import WfstlmError
from wfstlm.io.openfst import read_fst


def written(fst_type, arc_type="standard", symbols=False):
    fst = pynini.union("ab", "c").optimize()
    if arc_type != "standard":
        fst = pynini.arcmap(fst, map_type=f"to_{arc_type}")
    if symbols:
        table = pynini.SymbolTable()
        for label, name in enumerate(["<eps>", "a", "b", "c"]):
            table.add_symbol(name, label and ord(name))
        fst.set_output_symbols(table)
    return pywrapfst.convert(fst, fst_type).write_to_string()


@pytest.mark.parametrize("fst_type", ["vector", "const"])
@pytest.mark.parametrize("arc_type", ["standard", "log", "log64"])
def test_sound_files_open(tmp_path, fst_type, arc_type):
    (tmp_path / "a").write_bytes(written(fst_type, arc_type, symbols=True))
    assert read_fst(tmp_path / "a").num_states() == 3


def test_a_state_may_have_very_many_arcs(tmp_path):
    fst = pynini.accep("a")
    for label in range(1, 40_000):
        fst.add_arc(0, pynini.Arc(label, label, 0, 1))
    fst.write(tmp_path / "a")
    assert read_fst(tmp_path / "a").num_arcs(0) == 40_000


@pytest.mark.parametrize("fst_type", ["vector", "const"])
def test_any_damage_is_refused_or_harmless(tmp_path, fst_type):
    data, refused = written(fst_type), 0
    for at in range(len(data)):
        flipped = [data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :] for bit in (0x40, 0x80)]
        for damaged in (data[:at], *flipped):
            (tmp_path / "a").write_bytes(damaged)
            try:
                read_fst(tmp_path / "a")
            except WfstlmError:
                refused += 1
    assert refused > 1.5 * len(data)
