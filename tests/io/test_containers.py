"""Binary files and archives: what is named and refused, and what is read beside the edges."""

import bz2
import gzip
import io
import lzma

import pandas
import pytest

R_WORKSPACE = b"RDX3\nX\n\0\0\0\3\0\4\3\1\0\3\5\0"
R_OBJECT = b"X\n\0\0\0\3\0\4\3\1\0\3\5\0"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_files_are_named_and_the_export_reads(read, version):
    stata = io.BytesIO()
    frame = pandas.DataFrame({"source": [1, 2], "target": [2, 3]})
    frame.to_stata(stata, version=version, write_index=False)
    with pytest.raises(ValueError, match="Stata.*read_stata"):
        read(stata.getvalue())
    exported = pandas.read_stata(io.BytesIO(stata.getvalue())).to_csv(index=False)
    assert read(exported).labels == (1, 2, 3)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (R_WORKSPACE, r"R workspace.*load\(path\).*write.csv"),
        (R_OBJECT, "R object.*readRDS"),
        (b"A\n3\n262913\n197888\n5\nUTF-8\n", "R object"),
        (b"$FL2@(#) IBM SPSS STATISTICS\2\0\0\0", "SPSS.*CSV"),
        (bytes(12) + b"\xc2\xea\x81\x60\xb3\x14\x11\xcf", "SAS.*CSV"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "SAS"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16), r"\.xls.*\.xlsx"),
        (b"PAR1\x15\x04\x15\0", "Parquet"),
    ],
)
def test_files_of_other_programs_are_named(read, pack, content, message):
    with pytest.raises(ValueError, match=message):
        read(pack(content))
