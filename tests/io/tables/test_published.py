"""Published tables, as they were downloaded. Expected values are cells of those files, or computed from them."""

from datetime import date

import numpy as np
import pytest
from real_data import DATA, jhu, needs_data

from policyopt import ProblemError
from policyopt.io.tables import read_columns, read_matrix, read_series
from policyopt.problem.schema.data import Table
from policyopt.results.warnings import Code

pytestmark = needs_data

ITALY, NOWCAST = "dpc-covid19-ita-andamento-nazionale.csv", "rki_Nowcasting_Zahlen_csv.csv"
ECDC, FLU, SLOVAKIA = "ecdc_daily_worldwide.csv", "rki_influenza_weekly.tsv", "iza_Slovakia_Covid_DailyStats"
JHU = [jhu(series) for series in ("confirmed", "deaths", "recovered")]
ONSETS = ["Schätzer_Neuerkrankungen", "Schätzer_Reproduktionszahl_R"]
SLOVAK = ["Pocet.potvrdenych.PCR.testami", "Dennych.PCR.prirastkov", "Pocet.umrti"]
SLOVAK_SPOTS = {"2020-12-29": [173228, 3041, 2065], "2021-07-21": [392219, 34, 12534]}


def read(file, columns, **options):
    return read_series(Table.of(DATA / "cases" / file, **options), columns)


@pytest.mark.parametrize(
    ("file", "where", "columns", "length", "spots"),
    [
        (JHU[0], "Russia", JHU, 1143, {"2020-04-30": [106498, 1073, 11619]}),
        (JHU[0], "Germany", JHU, 1143, {"2021-05-31": [3681126, 88442, 3498580]}),
        (JHU[0], "US", JHU, 1143, {"2021-05-31": [33386447, 590261, 0]}),
        (ITALY, None, ["nuovi_positivi", "deceduti", "totale_casi"], 373, {"2020-03-21": [6557, 4825, 53578]}),
        (ITALY, None, ["totale_casi"], 373, {"2021-03-02": [2955434]}),
        (NOWCAST, None, ONSETS, 371, {"2020-03-16": [6016, 1.7], "2021-03-07": [8151, 0.94]}),
        (f"{SLOVAKIA}.csv", None, SLOVAK, 503, SLOVAK_SPOTS),
        (f"{SLOVAKIA}.xlsx", None, SLOVAK, 503, SLOVAK_SPOTS),
        (ECDC, "Germany", ["cases", "deaths"], 321, {"2020-04-01": [5453, 149]}),
        (ECDC, "Russia", ["cases", "deaths"], 321, {"2020-04-01": [501, 7]}),
        (ECDC, "Spain", ["cases", "deaths"], 320, {"2020-05-25": [-372, -1918]}),
        (FLU, "00+", ["Fallzahl"], 338, {"2019-12-30": [1536], "2020-12-28": [17], "2022-12-12": [57482]}),
        ("influenza_england_1978_school.csv", None, ["in_bed"], 14, {"1978-01-22": [3], "1978-01-27": [298]}),
    ],
)
def test_spot_values(file, where, columns, length, spots):
    series = read(file, columns, where=where)
    assert {len(column.times) for column in series} == {length}
    for day, values in spots.items():
        assert [column.values[column.dates.index(date.fromisoformat(day))] for column in series] == values


def test_quirks_are_noted():
    us, sweden, australia, france, korea = read(JHU[2], ["US", "Sweden", "Australia", "France", "Korea, South"])
    assert us.stopped == date(2020, 12, 14).toordinal()
    for series, code in (
        (sweden, Code.NEVER_REPORTED),
        (australia, Code.SUMMED),
        (france, Code.LEFT_OUT),
        (korea, Code.STOPPED),
    ):
        assert code in {note.code for note in series.notes}
    assert np.diff(read(JHU[0], ["France"], first="2021-05-19", last="2021-05-20")[0].values) < -340_000
    assert read(ECDC, ["cases"], where="Russia")[0].values.sum() == 1903253


def test_the_total_of_all_ages_is_never_added_to_its_parts():
    with pytest.raises(ProblemError, match=r"count twice, as '00\+' is the total"):
        read(FLU, ["Fallzahl"], sum_rows=True)


def test_contacts_and_population():
    contacts = read_matrix(DATA / "contacts/Germany/prem_2021/contacts_matrix_all.csv").values
    assert [contacts[0, 0], contacts[0, 1], contacts[1, 0]] == pytest.approx([2.64651, 1.0626, 0.49524])
    assert max(np.linalg.eigvals(contacts).real) == pytest.approx(9.9132, abs=1e-4)
    people = read_columns(DATA / "contacts/Germany/age_distribution.csv")
    assert (people.text("group_name")[-1], people.numbers("value").sum()) == ("84+", 84695563)
