"""Small files that unpack to a great deal are refused before they do."""

import errno
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from eegshift.errors import EegshiftError
from eegshift.recordings.readers.guard import reading
from eegshift.sweeps.table_file import TableFile
from tests.datasets.studies import load, make_run, write_npz

ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 10))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "aliases.*limit of 1,000,000"),
        ("rows: " + "[" * 2000 + "]" * 2000, "limit of 20 levels"),
        ("rows: " + "[" * 25 + "]" * 25, "limit of 20 levels"),
        ("rows: &self [*self]", "limit of 20 levels"),
        ("#" * 20_000_001, "limit for YAML"),
    ],
    ids=["aliases", "very deep", "deep", "a loop", "large"],
)
def test_yaml(text, message, tmp_path):
    (path := tmp_path / "file.yaml").write_text(text)
    for read in (TableFile.read, lambda path: load(None, layout=path)):
        with pytest.raises(EegshiftError, match=message) as refusal:
            read(path)
        assert str(path) in str(refusal.value)
        assert len(str(refusal.value)) < 300


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_table_pasted_from_a_web_page_with_an_alias(encoding, tmp_path):
    text = "rows:\n  Café: &keys method=dann seed=1\n  No: *keys\n  Plain:\n".replace(" ", "\xa0")
    (path := tmp_path / "table.yaml").write_text(text, encoding)
    keys = ["method=dann", "seed=1"]
    assert TableFile.read(path).rows == {"Café": keys, "No": keys, "Plain": []}


def write_workbook(path, rows, text=""):
    """A real workbook, with these rows of XML and one shared text."""
    import openpyxl

    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{text}</t></si></sst>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a limit on memory")
@pytest.mark.parametrize(
    ("rows", "repeats", "text"),
    [
        ("<row>" + "<c><v>1</v></c>" * 100 + "</row>", 40_000, ""),
        ('<row r="1"><c r="A1"><v>1</v></c></row><row r="900000"><c r="XA900000"><v>1</v></c></row>', 1, ""),
        ('<row><c t="s"><v>0</v></c></row>', 100_000, "x" * 30_000),
    ],
    ids=["many cells", "a far cell", "a long text in every cell"],
)
def test_spreadsheets(rows, repeats, text, tmp_path):
    with pytest.raises(EegshiftError, match=r"S1\.xlsx needs more memory than the limit"):
        load(write_workbook(tmp_path / "S1.xlsx", rows * repeats, text))


def test_labels_that_dwarf_the_signals(tmp_path):
    path = write_npz(tmp_path / "S1.npz", make_run(), y=np.zeros(15_000_000, np.int8))
    with pytest.raises(EegshiftError, match=r"S1\.npz.*y has 15,000,000 entries.*limit of 5,000,000"):
        load(path)


def test_arrays_that_are_too_large_only_together_or_inside_a_struct(tmp_path):
    zeros = np.zeros(15_000_000, np.int8)
    np.savez_compressed(tmp_path / "S1.npz", X=make_run().epochs(), a=zeros, b=zeros, c=zeros)
    savemat(tmp_path / "S1.mat", {"EEG": {"data": np.zeros((25, 1_000_000))}}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(EegshiftError, match="beyond the limit"):
            load(path)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "No room")])
def test_a_lack_of_memory_is_not_blamed_on_the_file(error):
    with pytest.raises(EegshiftError, match=r"^Ran out of memory while reading a\.edf"), reading("a.edf"):
        raise error
