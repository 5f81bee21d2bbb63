"""Matrices and plain columns. Expected values are the cells of each test's own table."""

import pytest

from policyopt import ProblemError
from policyopt.io.tables import read_columns, read_matrix
from policyopt.problem.schema.data import Table
from policyopt.results.warnings import Code

AGES = ["0-19", "20+"]


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-16")
        return tmp_path / "t.csv"

    return file


@pytest.mark.parametrize(
    ("text", "beside", "above"),
    [
        ("1.5,2\n3,4", None, None),
        ("1,5;2\n3;4", None, None),
        ("1.5  2\n3  4", None, None),
        ("0-19,20+\n1.5,2\n3,4", None, AGES),
        ("0-19,1.5,2\n20+,3,4", AGES, None),
        ("Contacts a day\n\nage,0-19,20+\n0-19,1.5,2\n20+,3,4\nSource: a survey", AGES, AGES),
        ("0-19,20+\n0-19,1.5,2\n20+,3,4", AGES, AGES),
        (",0,20\n0,1.5,2\n20,3,4", ["0", "20"], ["0", "20"]),
        ("age,0,20\n0,1.5,2\n20,3,4", ["0", "20"], ["0", "20"]),
        (",V1,V2\n1,1.5,2\n2,3,4", ["1", "2"], ["V1", "V2"]),
        ("0,1\n1.5,2\n3,4", None, ["0", "1"]),
    ],
)
def test_a_matrix_with_or_without_labels(file, text, beside, above):
    matrix = read_matrix(file(text))
    assert (matrix.values.tolist(), matrix.row_labels, matrix.column_labels) == ([[1.5, 2], [3, 4]], beside, above)


def test_a_symmetric_matrix_is_not_taken_for_labels(file):
    assert read_matrix(file("1,2,3\n2,5,6\n3,6,9")).values.shape == (3, 3)


@pytest.mark.parametrize("text", ["1,2,3\n4,,6\n7,8,9", "1,2,3\n4,5\n7,8,9", "1,2,3\n4,x,6\n7,8,9"])
def test_a_hole_in_a_matrix_is_refused(file, text):
    with pytest.raises(ProblemError, match=r"t\.csv: line 2: "):
        read_matrix(file(text))


def test_columns_leave_out_titles_and_totals(file):
    text = "People\nland;age;people\nA;0-19;1.200.000\nA;20+;950\nA;Total;1.200.950\nB;0-19;5\n\nSource: census"
    table = read_columns(Table(file=file(text), where="A"))
    assert (table.text("age"), list(table.numbers("people")), table.lines) == (AGES, [1_200_000, 950], [3, 4])
    assert {note.code for note in table.notes} == {Code.SKIPPED}


@pytest.mark.parametrize("cell", ["", "NA", "many"])
@pytest.mark.parametrize("line", [2, 3, 4])
def test_a_row_without_its_number_is_not_dropped(file, cell, line):
    rows = ["age,people", "young,1", "adult,2", "old,3"]
    rows[line - 1] = rows[line - 1][:-1] + cell
    with pytest.raises(ProblemError, match=f"line {line}: expected a number for people"):
        read_columns(file("\n".join(rows))).numbers("people")


def test_an_option_that_cannot_apply_is_refused(file):
    with pytest.raises(ProblemError, match="first: "):
        read_matrix(Table(file=file("1,2\n3,4"), first=1))
    with pytest.raises(ProblemError, match="sheet: "):
        read_matrix(Table(file=file("1,2\n3,4"), sheet=1))
