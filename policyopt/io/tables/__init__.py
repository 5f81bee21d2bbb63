"""Users' tables, read as they are: the same result as from a clean file, or a message that says what is unclear."""

from policyopt.io.tables.plain import Columns, Matrix, read_columns, read_matrix
from policyopt.io.tables.reader import read_headings, read_series
from policyopt.io.tables.series import Series

__all__ = ["Columns", "Matrix", "Series", "read_columns", "read_headings", "read_matrix", "read_series"]
