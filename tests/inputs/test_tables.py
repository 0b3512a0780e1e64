import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_lhmrpf import limits
from bids_lhmrpf.errors import DataError, MissingInputError, UserError
from bids_lhmrpf.inputs.tables import read_table

CLEAN = "onset\tduration\ttrial_type\n1.5\t2\tcafé\n30.706\t0.25\tleft hand\n1200.5\tn/a\tcafé\n"
SEMICOLONS = CLEAN.replace("\t", ";")
SAVED = {
    "clean": CLEAN.encode(),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        name: text.encode()
        for name, text in {
            "crlf": CLEAN.replace("\n", "\r\n"),
            "cr": CLEAN.replace("\n", "\r"),
            "commas": CLEAN.replace("\t", ","),
            "semicolons": SEMICOLONS,
            "sep line": "sep=;\n" + SEMICOLONS,
            "decimal commas": SEMICOLONS.replace(".", ","),
            "decimal commas with tabs": CLEAN.replace(".", ","),
            "thousands": CLEAN.replace("1200.5", "1,200.5"),
            "thousands and decimal commas": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
            "quoted": "\n".join('"' + line.replace("\t", '","') + '"' for line in CLEAN.splitlines()),
            "header case": CLEAN.replace("onset", "Onset").replace("trial_type", "TRIAL TYPE"),
            "stray spaces": CLEAN.replace("\t", " \t\u00a0").replace("\n", " \n"),
            "blank rows": "\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
            "blank columns": CLEAN.replace("\n", "\t\t\n"),
            "index column": "".join(f"{n or ''}\t{line}\n" for n, line in enumerate(CLEAN.splitlines())),
            "title": "Finger tapping, run 1\n" + CLEAN,
            "padded title": "Finger tapping;;\nExported;today;\n;;\n" + SEMICOLONS,
            "decomposed accents": CLEAN.replace("é", "e\u0301"),
            "no last newline": CLEAN.rstrip(),
        }.items()
    },
}


@pytest.fixture
def read(tmp_path):
    def read(content, expected=()):
        path = tmp_path / "table.tsv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, expected)

    return read


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_values(read, form):
    for expected in [(), ("onset", "duration")]:
        table = read(SAVED[form], expected)
        assert table.numbers("onset").tolist() == [1.5, 30.706, 1200.5]
        np.testing.assert_array_equal(table.numbers("duration"), [2, 0.25, np.nan])
        assert table.text("trial_type") == ["café", "left hand", "café"]


def test_columns_aligned_with_spaces(read):
    table = read("onset   duration  trial_type\n1.5     2         a\n", ("onset", "duration"))
    assert table.rows == [["1.5", "2", "a"]]


def test_one_column(read):
    assert read("trans_x\n0,5\n1,25\n", ("trans_x", "rot_x")).numbers("trans_x").tolist() == [0.5, 1.25]
    assert read("name\nleft hand\nright hand\n").text("name") == ["left hand", "right hand"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x\ty\n30,706\t2,5\n", 30.706),
        ("x;y\n30,706;2\n", 30.706),
        ("x\ty\n30.706\t2\n", 30.706),
        ("x\ty\n1,024\t2\n0.5\t2\n", 1024),
        ("x\ty\n\u22121e-3\t2\n", -0.001),
    ],
)
def test_the_other_cells_settle_the_decimal_mark(read, text, value):
    assert read(text).numbers("x")[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\ty\n\n30,706\t2\n", r"line 3: x '30,706' could be 30.706 or 30706"),
        ("x;y\n1.024;2,5\n", r"line 2: x '1.024' could be 1.024 or 1024"),
        ("x,y\n1,5,2\n", r"line 2: 3 cells under 2 column names. Decimal commas"),
        ("x\ty\n1\t2\n1_0\t2\n", r"line 3: x '1_0' is not a number"),
        ("x\ty\ninf\t2\n", r"'inf' is not a number"),
        ("x\ty\n1e999\t2\n", r"'1e999' is not a number"),
        ("x\ty\n03.May\t2\n", r"'03.May' is not a number"),
        ('x\ty\n1\t"a\n2\tb\nc"\n', r"line 2 runs on"),
        ('x,y\n1,"a\n2,b\n3,c\n', r"line 2 runs on"),
        ("x\tx\n1\t2\n", r"2 columns called 'x'"),
        ("w\ty\n1\t2\n", r"no column 'x'. Its columns are: w, y"),
        ("", "is empty"),
        (b"PK\x03\x04\x14\0", "is a workbook"),
        (bytes(range(129)), "not text"),
        (b"x\ty\n1\ta\0\n2\tb\n\n", "not text"),
        ("x\ty\n1\té\n2\t".encode() + b"\xe9\n", "line 3: a byte is not UTF-8"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(DataError, match=rf"table\.tsv.*{message}"):
        read(text, ("x", "y")).numbers("x")


def test_quotes_that_are_part_of_the_text(read):
    table = read('x\ty\n1\t"Hello\n2\tthere\n\n3\tyou"\n', ("x", "y"))
    assert table.numbers("x").tolist() == [1, 2, 3]
    assert (table.text("y"), table.lines) == (['"Hello', "there", 'you"'], [2, 3, 5])


def test_lines_count_titles_blanks_and_cells_that_span_lines(read):
    assert read('Title\n\nx\ty\n1\t"two\nlines"\n2\tb\n', ("x", "y")).lines == [4, 6]


def test_files_that_are_not_there(tmp_path, read):
    (tmp_path / "link.tsv").symlink_to("../.git/annex/objects/gone")
    os.mkfifo(tmp_path / "pipe.tsv")
    for name, message in [("link", "datalad get"), ("pipe", "not a file"), ("none", "does not exist")]:
        with pytest.raises(MissingInputError, match=message):
            read_table(tmp_path / f"{name}.tsv")
    with pytest.raises(MissingInputError, match="not downloaded"):
        read("/annex/objects/MD5E-s1--0.tsv\n")


def test_limits(tmp_path, read):
    with (tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(limits.MAX_TABLE_BYTES + 1)
    with pytest.raises(DataError, match="over the limit of 128 MiB"):
        read_table(tmp_path / "huge.tsv")
    with pytest.raises(DataError, match="200,000 rows"):
        read("x\n" + "1\n" * (limits.MAX_TABLE_ROWS + 1))
    with pytest.raises(DataError, match="10,000,000 cells"):
        read("x" + "\t" * (limits.MAX_TABLE_CELLS + 1))
    with pytest.raises(DataError, match="10,000,000 cells"):
        read("x" + "\ty" * 5000 + "\n1" * 5000, ("x",))


@given(st.text('xy01.,;\t\n\r" -e', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    path.write_text("x\ty\n" + text)
    try:
        table = read_table(path, ("x", "y"))
        assert len(table.numbers("x")) == len(table.lines)
    except UserError as error:
        assert str(path) in str(error)
