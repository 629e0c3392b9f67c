"""Reading a CSV file that a test gives as text."""

import pytest

from monoopt.scenario import ComplexArray, Scenario


@pytest.fixture
def convert(tmp_path):
    def convert(content, value, kind=ComplexArray):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        return Scenario({}, tmp_path).convert(value, kind, "key")

    return convert


@pytest.fixture
def read(convert):
    def read(content, kind=ComplexArray, **keys):
        return convert(content, {"file": "a.csv", **keys}, kind)

    return read
