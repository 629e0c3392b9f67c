"""Whatever the parsers are given, they return finite numbers or raise our own error."""

from collections import Counter
from contextlib import suppress
from typing import get_origin

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from monoopt import InputError, scenario
from monoopt.scenario.documents import parse_document
from monoopt.scenario.fields import MemorySize
from monoopt.scenario.tables.rows import TextOptions, split_table
from monoopt.scenario.tables.selection import Request, TableSelection

more = settings(max_examples=8 * settings().max_examples)

PIECES = [*"0123456789+-.,;|eEij()*%#\"' \t\n\n", "1.5", "e999", "nan", "−", "٣", "²", "sep=", "a"]
PIECES += ["re", "im", "I", "Q", "X,Y", "mag", "deg"]
UNITS = ["W", "mW", "MW", "dBm", "dB", "/W", "1/W", "Hz", "dBm/Hz", "µW", "/", "İ"]
texts = st.text() | st.lists(st.sampled_from(PIECES + UNITS), max_size=30).map("".join)
quantities = st.builds("{} {}".format, st.floats() | st.integers(), st.sampled_from(UNITS))
keys = st.sampled_from(["re", "im", "file", "unit", "values", "select", "key", "draw_axis"])
keys |= st.sampled_from(["magnitude", "angle", "where", "sheet"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.dates() | texts | quantities,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=8,
)
KINDS = [int, float, complex, MemorySize, *filter(get_origin, vars(scenario).values())]
finite = st.complex_numbers(allow_nan=False, allow_infinity=False)
TABLES = ["a,b\n1.5,2\n3,4\n5,6\n7,8\n", "a\n3\n5\n7\n9\n", "Title\na;b\n3;2\n5;4\n7;8\n"]
DOCUMENTS = ['a = "50 mW"\n[b]\nc = [1, 2]\n', '{"a": "50 mW", "b": {"c": [1, 2]}}']


def damaged(sound_texts):
    """Sound texts with one piece put in, or none, since few random texts can be read."""
    return st.builds(
        lambda text, at, piece: text[:at] + piece + text[at:],
        st.sampled_from(sound_texts),
        st.integers(0, 30),
        st.just("") | st.sampled_from(PIECES),
    )


def parse_table(text, column, options):
    selection = TableSelection.of(split_table(text, options), Request(key=column))
    rows = selection.check(range(len(selection.numbers)), range(selection.numbers[0].size))
    return selection.numbers[rows]


def count_outcomes(strategy, read):
    """How many generated inputs `read` takes, and how many it refuses with our own error."""
    outcomes = Counter()

    @more
    @given(strategy)
    def attempt(value):
        try:
            read(value)
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1

    attempt()
    return outcomes["read"], outcomes["refused"]


def test_any_value_as_any_type():
    read_as, empty = set(), scenario.Scenario({}, "absent")

    @more
    @given(values | texts | quantities)
    def attempt(value):
        for index, kind in enumerate(KINDS):
            with suppress(InputError):
                read = empty.convert(value, kind)
                assert isinstance(read, int) or np.isfinite(getattr(read, "values", read)).all()
                read_as.add(index)

    attempt()
    assert len(read_as) > len(KINDS) / 2


def test_any_text_as_a_table():
    def read(case):
        table = parse_table(*case)
        assert table.size
        assert np.isfinite(table).all()

    options = st.builds(
        TextOptions,
        st.sampled_from([None, None, ",", ";", " ", "\t"]),
        st.sampled_from([None, None, ".", ","]),
        st.none() | st.integers(0, 3),
    )
    cases = st.tuples(texts | damaged(TABLES), st.sampled_from([None, "a"]), options)
    assert min(count_outcomes(cases, read)) >= 10


def test_any_text_as_a_document():
    def read(case):
        assert isinstance(parse_document(case[0], is_json=case[1]), dict)

    scraps = st.lists(texts | st.sampled_from([*'[]{}=:"\n', "a = "])).map("".join)
    cases = st.tuples(scraps | damaged(DOCUMENTS), st.booleans())
    assert min(count_outcomes(cases, read)) >= 10


@more
@given(finite)
def test_python_s_own_spelling_reads_back(number):
    assert scenario.Scenario({}).convert(repr(number), complex) == number


@more
@given(
    arrays(complex, array_shapes(min_dims=2, max_dims=2, max_side=3), elements=finite),
    st.sampled_from(["{:.17e}{}{:.17e}i", "({:.17e}{}{:.17e}j)", "{:.17e} {} {:.17e}i"]),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")]),
    st.sampled_from(["", "Title\n\n", "# note\n"]),
)
def test_written_tables_read_back(matrix, form, marks, title):
    delimiter, decimal = marks
    cells = [
        [form.format(z.real, "+-"[int(z.imag < 0)], abs(z.imag)) for z in row] for row in matrix
    ]
    text = "\n".join(delimiter.join(row) for row in cells).replace(".", decimal)
    assert_array_equal(parse_table(title + text, None, TextOptions()), matrix, strict=True)
