"""A calibration file gives the same curve however it was saved, or a message with the cause."""

from decimal import Decimal

import pytest

from hydrovault import curve_file
from hydrovault.curve_file import MAX_FILE_BYTES, read_curve
from hydrovault.errors import InvalidRequestError

CLEAN = "frequency_hz,sensitivity_db\n10,-178.5\n1100,-170.125\n24000,-173\n"
CURVE = [10, 1100, 24000], [-178.5, -170.125, -173]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("_db", " (dB re 1 V/µPa)").replace("-", "\u2013").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": 'Hz,dB\n10,"-178,5"\n1100,"-170,125"\n24000,-173',
    "Unicode minus": CLEAN.replace("-", "\u2212"),
    "brackets": "Hz,dB\n10,(178.5)\n1100,(170.125)\n24000,(173)",
    "kilohertz": "Frequenz [kHz];Pegel\n0,01;-178,5\n1,100;-170,125\n24;-173",
    "a row of units": "Frequency,Sensitivity\nkHz,dB\n.01,-178.5\n1.1,-170.125\n24,-173",
    "units in cells": "10 Hz,-178.5 dB\n1.1 kHz,-170.125 dB\n24 kHz,-173 dB",
    "thousands": "Hz;dB\n10;-178,5\n1.100;-170,125\n24\xa0000;-173",
    "quoted thousands": 'Hz,dB\n10,-178.5\n"1,100",-170.125\n"24,000.0",-173',
    "a title and blanks": "Serial,1234\n,,\n" + CLEAN.replace("\n", ",\n\n") + "Checked in 2024",
    "any order": "dB re 1 V/uPa,Hz\n-173,24000\n-178.5,10\n-170.125,1.1E+03\n-173,24000",
    "more columns": "n,Hz,Phase,Level\n1,10,0,-178.5\n2,1100,3,-170.125\n3,24000,9,-173",
    "spaces and comments": "# 3 4\n# f (Hz)  M (dB)\n  10  -178.5\n1100 -170.125\n24000  -173",
    "no header": CLEAN.partition("\n")[2],
}
REFUSED = {
    "it is a workbook": b"PK\3\4",
    "it is over 1,048,576 bytes": CLEAN + " " * MAX_FILE_BYTES,
    "it has over 10,000 lines": CLEAN * 3000,
    "no line holds two numbers": "frequency_hz,level_db\n",
    "line 2 has '#N/A'": CLEAN.replace("\n10,", "\n#N/A,"),
    "line 3 has nothing": CLEAN.replace("-170.125", ""),
    "line 1 has '1O'": "1O,-178.5\n1100,-170\n24000,-173",
    "in Hz or kHz": "0.01,-178.5\n24,-173",
    "whether its frequencies": "f (MHz),dB\n1,-178.5\n2000,-173",
    "3 columns of numbers": "Hz,dB\n10,-178,5\n24000,-173,0",
    "1.100 on line 3 may have": "Hz;dB\n10;-178\n1.100;-170",
    "1.1.0 on line 3 is no number": "Hz;dB\n10;-178\n1.1.0;-170",
}


def read(tmp_path, content):
    (path := tmp_path / "curve.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_curve(path)


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_gives_the_clean_curve(tmp_path, how):
    assert read(tmp_path, SAVED[how]) == CURVE


@pytest.mark.parametrize("cause", REFUSED)
def test_a_doubtful_file_is_refused_with_its_name_and_the_cause(tmp_path, cause):
    with pytest.raises(InvalidRequestError, match=rf"curve\.csv is not .*{cause}"):
        read(tmp_path, REFUSED[cause])


def test_a_long_curve_costs_linear_work(tmp_path, monkeypatch):
    comparisons = []

    class Counting(Decimal):
        def __gt__(self, other):
            comparisons.append(other)
            return super().__gt__(other)

    monkeypatch.setattr(curve_file, "Decimal", Counting)
    assert len(read(tmp_path, "Hz,dB\n" + "".join(f"{n},-170\n" for n in range(300)))[0]) == 300
    assert len(comparisons) < 600
