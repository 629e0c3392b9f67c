"""Tables and documents as people save them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from monoopt import InputError
from monoopt.scenario import ComplexMatrix, ComplexVector, RealVector, Scenario

MATRIX = np.array([[0.5 + 2j, -3.25], [1e-3j, 4 - 0.5j]])
CLEAN = "0.5+2i,-3.25\n0.001i,4-0.5i\n"


@pytest.fixture
def read(tmp_path):
    def read(content, kind=ComplexMatrix, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return Scenario({}, tmp_path).convert({"file": "a.csv", **options}, kind, "key")

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Kanäle\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "\n\n" + CLEAN.replace("\n", "\n \n,,\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"0,5+2i","-3,25"\n"0,001i","4-0,5i"',
        " (5.0e-01+2.0e+00j)  (-3.25+0j)\n (0+1e-3j)  (4-0.5j)\n",
        "   0.5000 + 2.0000i  -3.2500 + 0.0000i\n   0.0000 + 0.0010i   4.0000 - 0.5000i\n",
        "0.5 + 2i, −3.25\n0.001i, 4 - 0.5i",
        "Channels; measured, 915 MHz\n\nantenna 1,antenna 2\n" + CLEAN,
        "3 relays, 2 antennas, run 7\n" + CLEAN,
        "2.4 GHz band, run 3\nantenna 1 antenna 2\n" + CLEAN.replace(",", " "),
        "a,b,note\n0.5+2i,-3.25,checked\n0.001i,4-0.5i\n",
        "915 MHz channels\n2024-05-01\n" + CLEAN,
        "Frequency,915\nfirst,second\n" + CLEAN,
        "# made by savetxt\n% and MATLAB\n" + CLEAN + "# end\n",
        ",0,1\n0,(0.5+2j),(-3.25+0j)\n1,0.001j,(4-0.5j)\n",
        ",a,b\nrelay 1,0.5+2i,-3.25\nrelay 2,0.001i,4-0.5i\n",
        "relay 1,0.5+2i,-3.25\nrelay 2,0.001i,4-0.5i\n",
        "index,a,b\n1,0.5+2i,-3.25\n2,0.001i,4-0.5i\n",
        ",0.5+2i,-3.25\n,0.001i,4-0.5i\n",
    ],
)
def test_messy_tables_give_the_clean_numbers(read, content):
    assert_array_equal(read(content), MATRIX, strict=True)


@pytest.mark.parametrize(
    "content",
    ["0.5+2i,0.016", "0.5+2i\n0.016", "g\n0,5+2i\n0,016", "0,5+2i;0,016", "0.5 + 2i\n0.016\n"],
)
def test_vectors_as_rows_or_columns(read, content):
    assert_array_equal(read(content, ComplexVector), [0.5 + 2j, 0.016])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no numbers"),
        ("a,b\n", "no numbers"),
        (b"\x00\x81\x02", "not text"),
        ("1.5,2\n3\n", "line 2 has 1 cells"),
        ("1.5,2,3\n4,,6\n", "line 2, column 2 is empty"),
        ("a,b\n\n1.5,NaN\n", "line 3, column 2 holds 'NaN'"),
        ("1.5,2\nx,y\n3,4\n", "line 2, column 1"),
        ("1.5;2,5\n", "line 1, column 1"),
        ("0,5\n1,25\n", "separate cells or mark decimals"),
        ("1,234;5,678\n", "decimals or thousands"),
        ("0,1\n0.5,2.5\n", "may number the columns"),
        ("relay,a\n1,0.5\n2,2.5\n", "may count the rows"),
        ("re,im,x\n0.5,1,2\n2.5,1,2\n", "separate columns"),
        ("1,2\n0.5,2.5\n", "may number the columns"),
        ("a,b\n0.5,\n2.5,\n", "column 'b' is empty"),
        ("a,b\n0.5,(2.5)\n", r"holds '\(2.5\)'"),
        ("a,b\n0.5,O.3\n", "holds 'O.3'"),
        ("about 0.5,2.5\n", "line 1, column 1"),
        ("1.0e-03 *\n1.5 2.5\n", "line 1"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(read, content, words):
    with pytest.raises(InputError, match=f"key: .*a.csv: .*{words}"):
        read(content)


@pytest.mark.parametrize(
    "cell", ["0.5+2k", "1..5", "NaN", "#N/A", "#DIV/0!", "-Inf", "1e999", "-", "0.5 ca", "０.５"]
)
@pytest.mark.parametrize("form", ["{}\n1.5\n", "{},2.5\n1.5,2.5\n", "2.5,{}\n1.5,2.5\n"])
def test_a_faulty_first_row_is_not_taken_for_a_header(read, cell, form):
    with pytest.raises(InputError, match="line 1"):
        read(form.format(cell))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("0,5\n1,25\n", {"delimiter": ","}, [[0, 5], [1, 25]]),
        ("0,5\n1,25\n", {"decimal": ","}, [[0.5], [1.25]]),
        ("a,b\n0,5\n7,25\n", {}, [[0, 5], [7, 25]]),
        ("1,234;5,678\n", {"decimal": ","}, [[1.234, 5.678]]),
        ("0,1\n0.5,2.5\n", {"skip_rows": 1}, [[0.5, 2.5]]),
        ("0,1\n0.5,2.5\n", {"skip_rows": 0}, [[0, 1], [0.5, 2.5]]),
        ("relay,a\n1,0.5\n2,2.5\n", {"skip_rows": 1, "select": [":", "1:"]}, [[0.5], [2.5]]),
    ],
)
def test_options_settle_the_doubt(read, content, options, expected):
    assert_array_equal(read(content, **options), expected)


@pytest.mark.parametrize(
    "header",
    ["note,input_dbm,x", "# note,input_dbm,x", "Note, Input dBm ,X", "note,input_dbm,x\n-,dBm,mW"],
)
def test_a_column_by_name_ignores_the_others(read, header):
    content = f"{header}\ncold,-3.5,\nwarm,2,n/a\n"
    assert_array_equal(read(content, ComplexVector, key="input_dbm"), [-3.5, 2])


def test_a_line_may_be_long(read):
    numbers = np.random.default_rng(0).random((3, 6000))
    lines = (",".join(f"{number:.18e}" for number in row) for row in numbers)
    assert_array_equal(read("\n".join(lines)), numbers)


@pytest.mark.parametrize("name", ["Σ", "∠h", "x²", "实部", "µ°", "“a”"])
def test_a_short_table_in_utf_8_keeps_its_symbols(read, name):
    assert_array_equal(read(f"{name},b\n0.5,2\n", RealVector, key=name), [0.5])


def test_an_unknown_column_lists_the_header(read):
    with pytest.raises(InputError, match="choose from a, b"):
        read("a,b\n1.5,2\n", key="c")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.toml", 'p = "1 µW"\r\n'), ("a.JSON", '{"p": "1 µW"}'), ("a.txt", ' {"p": "1 µW"}')],
)
def test_documents_in_any_usual_encoding(tmp_path, encoding, name, text):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert Scenario.from_file(tmp_path / name).data == {"p": "1 µW"}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.toml", "a = 1\npower = 50 mW", "line 2.*power = 50 mW.*in quotes"),
        ("a.toml", "g = [1+2j]", "in quotes"),
        ("a.toml", "power = “50 mW”", "straight quotes"),
        ("a.toml", "share = 0,5", "decimal point"),
        ("a.toml", r'file = "C:\Users\me.csv"', "forward slashes"),
        ("a.json", '{"a": 1, "a": 2}', "'a' appears twice"),
        ("a.json", '{"a": 1,}', "comma too many"),
        ("a.json", "[1]", "top level"),
    ],
)
def test_broken_documents_say_where_and_why(tmp_path, name, text, words):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        Scenario.from_file(tmp_path / name)
