"""Published data files, which the project may not ship. Tests that need them are skipped where they are absent."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("POLICYOPT_DATA") or Path(__file__).parents[2] / "shared/data")
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set POLICYOPT_DATA to a folder of the published files")


def jhu(series):
    """The path of one of Johns Hopkins University's global COVID-19 time series."""
    return DATA / f"cases/jhu_time_series_covid19_{series}_global.csv"
