"""A table of portfolios is read as people save it."""

import openpyxl
import pytest

from streamvol import SettingsError
from streamvol.joint.weights import read_weights

ONE = {"portfolio": {"AAPL": 0.6, "KO": 0.4}}
TWO = {"growth": {"AAPL": 0.8, "KO": 0.2}, "income": {"KO": 1.0, "PG": -0.25}}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("key,weight\nAAPL,0.6\nKO,0.4", ONE),
        ("AAPL,0.6\nKO,0.4\n", ONE),
        ("AAPL 0.6\nKO 0.4\n", ONE),
        ("AAPL,KO\n0.6,0.4\n", ONE),
        ("Weight,Ticker\n0.6,AAPL\n0.4,KO\n", ONE),
        ("Symbol;Weight\r\nAAPL;0,6\r\nKO;0,4\r\n;\r\n", ONE),
        (
            'Name,Symbol,Price,Weight\n"Apple, Inc.",AAPL,190,60%\nCoke,KO,60,40 %\n,Total,,100%',
            ONE,
        ),
        ("Symbol,Weight (%)\nAAPL,60\nKO,40\n", ONE),
        ("My book\n\n,key,weight\n,AAPL,0.6\n,KO,0.4\n,,1.0\n\nSource: the desk\n", ONE),
        (",key,weight\n0,AAPL,0.6\n1,KO,0.4\n", ONE),
        ("key,growth,income\nAAPL,0.8,\nKO,0.2,1\nPG,-,(0.25)\n", TWO),
        (",growth,income\nAAPL,0.8,\nKO,0.2,1\nPG,,-0.25\n", TWO),
        ("portfolio,AAPL,KO,PG,Total\ngrowth,0.8,0.2,,1\nincome,,1,-0.25,0.75\n", TWO),
        ("name\tAAPL\tKO\tPG\ngrowth\t0.8\t0.2\t\nincome\t\t1\t-0.25\n", TWO),
        ("portfolio,key,weight\ngrowth,AAPL,.8\n,KO,.2\nincome,KO,1\nincome,PG,\u22120.25\n", TWO),
        ("name,key,weight\ngrowth,AAPL,.8\ngrowth,KO,.2\nincome,KO,1\nincome,PG,-.25\n", TWO),
        (
            "key,weight\n7203,0.5\n0005,0.5\nNA,1\n",
            {"portfolio": {"7203": 0.5, "0005": 0.5, "NA": 1}},
        ),
        ("key,weight\n7203,0.5\n0005,0.5\n", {"portfolio": {"7203": 0.5, "0005": 0.5}}),
        ("key,weight\nBP,0.7\nTOTAL,0.3\nSum,1\n", {"portfolio": {"BP": 0.7, "TOTAL": 0.3}}),
        ("key,weight,side\nA,1,Long\nB,1,short\n", {"portfolio": {"A": 1, "B": -1}}),
        ("Desk,Ticker,Weight\nx,A,1\ny,B,1\n", {"x": {"A": 1}, "y": {"B": 1}}),
        ("key,2025\nAAPL,1\n", {"2025": {"AAPL": 1}}),
        ("AAPL,0.6\nKEY,0.4\n", {"portfolio": {"AAPL": 0.6, "KEY": 0.4}}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layouts(text, expected, encoding, tmp_path):
    (path := tmp_path / "weights.csv").write_bytes(text.encode(encoding))
    assert list(read_weights(str(path)).items()) == list(expected.items())


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Model portfolio"], [], ["Ticker", "Weight"], ["AAPL", 0.6], ["KO", 0.4]):
        book.active.append(row)
    book.save(path := tmp_path / "weights.xlsx")
    assert read_weights(str(path)) == ONE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row with a name and a weight"),
        ("key,weight\nAAPL,0.6\nKO,lots\n", "line 3: 'lots' is not a number"),
        ("key,weight\nAAPL,lots\nKO,0.6\n", "line 2: 'lots' is not a number"),
        ("key,weight\nAAPL,0.6\nAAPL,0.4\n", "line 3: 'AAPL' comes twice"),
        ("key,weight\nAAPL,0,6\nKO,0,4\n", "line 2 has more cells than the header"),
        ("key;weight\nAAPL;1,250\n", "line 2: '1,250' is 1250 with a decimal point and 1.25"),
        ("key,weight\n,0.6\nKO,0.4\n", "line 2: the weight '0.6' lacks its key"),
        ("key,a,b\nAAPL,0.6,1\nKO,#N/A,0\n", "line 3: '#N/A' is not a number"),
        ("key,weight\nAAPL,0.6\nKO,\nPG,0.1\n", "line 3: 'KO' has no weight"),
        ("key,weight\nAAPL,0.6\nKO,\n", "line 3: 'KO' has no weight"),
        ("key,weight\nAAPL,60%\nKO,40\n", "line 3: '40' lacks the % sign"),
        ("Symbol,Quantity,Price\nAAPL,6,190\nKO,4,60\n", "'Quantity' is no portfolio"),
        ("AAPL,0.6,0.1\nKO,0.4,0.9\n", "needs a header"),
        ('{"AAPL": 0.6}\n', "must be a table"),
    ],
)
def test_refusals(text, message, tmp_path):
    (path := tmp_path / "weights.csv").write_text(text)
    with pytest.raises(SettingsError, match=f"--weights .*weights.csv: .*{message}"):
        read_weights(str(path))
