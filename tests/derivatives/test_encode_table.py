import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_lhmrpf.derivatives.tables import encode_table


def cells(rows):
    return list(csv.reader(io.StringIO(encode_table(rows).decode()), delimiter="\t"))


def test_values_are_written_as_bids_has_them():
    rows = [{"a": -1.5, "b": True, "c": None}, {"a": float("nan"), "d": "café"}]
    assert encode_table(rows).decode() == "a\tb\tc\td\n-1.5\ttrue\tn/a\tn/a\nn/a\tn/a\tn/a\tcafé\n"


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\uff1d1"])
def test_a_formula_stays_text(text):
    assert cells([{text: text}]) == [[f"'{text}"], [f"'{text}"]]


@given(st.text('=+-@\t\r\n" ,a', min_size=1))
def test_no_text_opens_another_cell_or_starts_a_formula(text):
    assert encode_table([{"a": text, "b": 1}]).count(b"\t") == 2
    _, (cell, number) = cells([{"a": text, "b": 1}])
    assert number == "1"
    assert not cell.lstrip().startswith(tuple("=+-@"))
