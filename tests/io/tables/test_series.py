"""Series over time, in the forms that people write. Expected values are the cells of each test's own table."""

import sys
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from policyopt import ProblemError
from policyopt.io.tables import read_columns, read_matrix, read_series
from policyopt.problem.calendar import Calendar
from policyopt.problem.schema.data import Table
from policyopt.problem.spelling import spelled_as_flags
from policyopt.results.warnings import Code

DAYS = [date(2020, 3, 30) + timedelta(step) for step in range(4)]
VALUES = [8, 950, 1234, 20500.5]
NAN = np.nan


def lines(form="{day},{value}", head="date,cases"):
    return "\n".join([head, *(form.format(day=day, value=value) for day, value in zip(DAYS, VALUES, strict=True))])


def spelt(*numbers):
    return "\n".join(["date;cases", *(f"{day};{number}" for day, number in zip(DAYS, numbers, strict=True))])


@pytest.fixture
def read(tmp_path):
    def read(text, column="cases", **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_series(Table(file="t.csv", **options), [column], folder=tmp_path)[0]

    return read


def codes(series):
    return {note.code for note in series.notes}


def is_clean(series):
    return (series.dates, list(series.values)) == (DAYS, VALUES)


DATE_FORMS = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y"]
DATE_FORMS += ['"%A, %b %d, %Y"', "%Y-%m-%dT18:00:00+01:00", "%m/%d/%Y 6:00 PM", "%Y年%m月%d日"]
DATE_FORMS += ["%d%m%Y", "%m%d%Y", "%y/%m/%d", "X%m.%d.%y", "%a %b %d %H:%M:%S UTC %Y", "Mo. %d.%m.%Y"]


@pytest.mark.parametrize(
    "text",
    [
        *(lines(f"{{day:{form}}},{{value}}".replace("6:00 PM}", "} 6:00 PM")) for form in DATE_FORMS),
        *(lines().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(lines().replace(",", sign) for sign in (";", "\t", "|", "  ", ", ")),
        lines("{day},{value},Köln", "Date, CASES ,Städte").encode("cp1252"),
        lines('{day},"{value:,}"'),
        spelt("8", "950", "1.234", "20.500,5"),
        spelt("8", "950", "1\u202f234", "20'500.5"),
        "sep=;\n" + spelt("8,0", "950", "1234", "20500,5"),
        "Cases, by day\nExported,2021-01-05\nPopulation,763\n\n" + lines() + "\nTotal,22692.5\n\nSource: us, 2021",
        lines(head="date,cases\n,(people)").replace("\n", "\r\n\r\n"),
        "\n".join(["date,cases", *reversed(lines().split("\n")[1:])]),
        lines() + f"\n{DAYS[-1]},{VALUES[-1]}",
        lines("{day.day},{day.month},{day.year},{value}", "day,month,year,cases"),
        lines("{day},cases,{value}\n{day},deaths,1", "date,measure,value"),
        "date,cases\n43920,8\n43921,950\n43922,1234\n43923,20500.5",
        "Datum;cases\n30. März 2020;8\n31 mars 2020;950\n1er avril 2020;1234\n2 de abril de 2020;20500,5",
        "Title\nseries,3/30/20,3/31/20,4/1/20,4/2/20,Total\ndeaths,0,0,1,1,2\ncases,8,950,1234,20500.5,22692.5",
    ],
)
def test_each_form_reads_as_the_clean_file(read, text):
    assert is_clean(read(text))


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        (
            "date,cases\n01/02/2020,1\n02/02/2020,2",
            "line 2: '01/02/2020' could be .*--date-order",
            {"date_order": "dmy"},
            1,
        ),
        (spelt(1.234, 950, 3, 4), "line 2: '1.234' in cases could be 1234 .*--decimal", {"decimal": ","}, 1234),
        (spelt("1,234", "2,345", "3,456", "4,567"), "--decimal", {"decimal": ","}, 1.234),
        (lines("{day},{day:%Y-05-%d},{value}", "onset,report,cases"), "--time .from onset", {"time": "onset"}, 8),
        ("date,cases\n31/12/15,1\n31/12/16,2", "could be 2015-12-31 or 2031-12-15", {"date_order": "dmy"}, 1),
        ("date,cases\n290220,1\n010320,2", "too large for a day number.*--date-order", {"date_order": "dmy"}, 1),
        ("day;cases\n999;1\n1.000;2", "line 3: '1.000' in day could be 1000 .*--decimal", {"decimal": ","}, 1),
        ("n,cases\n1,5\n2,6", "found no column of dates.*--time", {"time": "n"}, 5),
        (lines("{day},a,{value}\n{day},b,1", "date,age,cases"), "line 3: .*line 2.*'age=a'", {"where": "age=b"}, 1),
        (lines("{day},0,{value}\n{day},5,1", "date,age,cases"), "--sum-rows", {"sum_rows": True}, 9),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(read, text, message, options, first):
    with spelled_as_flags(), pytest.raises(ProblemError, match=rf"t\.csv: .*{message}"):
        read(text)
    assert read(text, **options).values[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines().replace("03-31", "02-31"), "line 3: '2020-02-31' is not a date"),
        (lines().replace("2020-04-02", "2020-04-0x"), "line 5: '2020-04-0x' is not a date"),
        (lines().replace("2020-03-31", ""), "line 3: '' is not a date"),
        (lines().replace("1234", "1,234"), "line 4: found 3 cells"),
        (lines("{day},{value},1", "date,cases,deaths").replace(",950", ""), "line 3: found 2 cells"),
        (lines().replace("950", "<5"), "line 3: expected a number for cases, not '<5'"),
        (lines().replace("950", "95²"), "line 3: expected a number"),
        (lines().replace("950", '"950'), "line 3: a quotation mark"),
        (lines() + "\n2020-03-30,9", "line 6: 2020-03-30 is also on line 2"),
        (spelt("1,5", "2.5", "3.5", 4), "line 2: '1,5' in cases is no number"),
        ("date,cases\n13/01/2020,1\n01/14/2020,2", "line 3: '01/14/2020' is not a date"),
        ("week,cases\n2021-W52,1\n2021-W53,2", "line 3: '2021-W53' is not an ISO week"),
        ("name,3/30/20,3/3x/20,4/1/20\ncases,1,2,3", "line 1: '3/3x/20' is not a date"),
        (lines("{day},{value},1", "date,cases,cases"), "both named 'cases'"),
        (lines(head="date,case"), "did you mean case"),
        ("date,cases", "no rows under its first line"),
        ("date,cases\n27-Feb,1\n28-Feb,2", "line 2: '27-Feb' has no year"),
        ("week,cases\n51,1\n52,2\n1,3\n2,4", "line 4: the times start again at 1 after 52"),
        ("day,cases\n2,4\n1,3\n31,2\n30,1", "line 3: the times start again at 1 after 31"),
        ("months,cases\n1,1\n2,2", "months differ in length"),
        ("day,cases,deaths\n1,9,1\nday,deaths,cases\n2,1,9", "line 3: the headings of line 1 recur"),
        ("", "empty"),
        (b"PK\x03\x04 broken", "not an xlsx workbook"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(ProblemError, match=message):
        read(text)


@pytest.mark.parametrize(("place", "encoding"), [("Köln", "cp1252"), ("Łódź", "cp1250"), ("Москва", "cp1251")])
def test_a_code_page_is_found_from_the_names_asked_for(read, place, encoding):
    text = lines(f"{{day}},{place},{{value}}\n{{day}},x,1", "date,city,cases").encode(encoding)
    assert is_clean(read(text, where=place))


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("date,cases\n01/02/2020,1\n02/02/2020,2", "date_order='dmy' or date_order='mdy'"),
        (spelt(1.234, 950, 3, 4), "decimal='.' or decimal=','"),
        (lines("{day},a,{value}\n{day},b,1", "date,age,cases"), "where='age=a', or add them with sum_rows=True"),
    ],
)
def test_in_python_an_error_names_the_keyword(read, text, keywords):
    with pytest.raises(ProblemError) as caught:
        read(text)
    assert caught.value.cause.endswith(keywords)


def test_a_note_carries_its_facts_and_is_the_same_for_every_caller(read):
    (note,) = read(PROVINCES, "Borea, West").notes
    assert note.data == {"column": "Province/State", "labels": ["Isle"]}
    with spelled_as_flags():
        assert read(PROVINCES, "Borea, West").notes == [note]


def test_a_rare_code_page_is_asked_for(read):
    text = lines(head="date,случаи").encode("koi8-r")
    with spelled_as_flags(), pytest.raises(ProblemError, match="--encoding"):
        read(text, "случаи")
    assert is_clean(read(text, "случаи", encoding="koi8-r"))


def test_rows_that_are_not_selected_still_show_how_numbers_are_written(read):
    with spelled_as_flags(), pytest.raises(ProblemError, match="--decimal"):
        read(lines("{day},all,1.536,1.5\n{day},young,384,2.5", "date,age,cases,rate"), where="all")


@pytest.mark.parametrize(
    "weeks", [("week", "2020-W53", "2021-W02"), ("year,week", "2020,53", "2021,2"), ("KW", "53/2020", "2/2021")]
)
def test_iso_weeks_begin_on_monday_and_last_seven_days(read, weeks):
    """By ISO 8601, week 53 of 2020 begins on 28 December, and week 2 of 2021 on 11 January."""
    series = read("{},cases\n{},5\n{},6".format(*weeks))
    assert (series.dates, series.period) == ([date(2020, 12, 28), date(2021, 1, 11)], 7)
    assert list(series.times_on(Calendar(date(2020, 12, 21), "week"))) == [1, 3]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("day,cases\n0,5\n1,\n2,7\n4,9", "cases"),
        ("series,0,1,2,3,4\ncases,5,NA,7,-,9", "cases"),
        ("Day,0,1,2\n0,1,5,1\n1,1,n/a,1\n2,1,7,1\n4,1,9,1", "1"),
    ],
)
def test_day_numbers_with_gaps(read, text, column):
    series = read(text, column)
    np.testing.assert_equal([series.times, series.values], [[0, 1, 2, 3, 4], [5, NAN, 7, NAN, 9]])
    assert (series.dates, codes(series)) == (None, {Code.GAP})


def test_the_unit_of_numbered_times_is_found_or_noted(read):
    assert read("weeks since onset,cases\n1,5\n2,6", time="weeks since onset").unit == "week"
    assert read("series,2018,2019,2020\ncases,5,6,7").unit == "year"
    assert codes(read("hours,cases\n0,5\n12,6", time="hours")) == {Code.ASSUMED}


def test_numbered_times_may_come_in_any_order(read):
    assert list(read("day,cases\n30,3\n1,1\n31,4\n2,2").times[[0, -1]]) == [1, 31]
    late_start = "land,day,cases\nA,30,1\nA,31,1\nB,1,2\nB,30,2\nB,31,2"
    assert read(late_start, sum_rows=True).values[-1] == 3


def test_a_label_on_the_first_row_of_a_block_does_not_pass_for_a_series_of_one_row(read):
    with pytest.raises(ProblemError, match="line 3: land is empty here, below 'A'"):
        read("land,day,cases\nA,1,5\n,2,6\nB,1,7\n,2,8", where="A")
    assert list(read("province,day,cases\nA,1,5\n,1,6\nA,2,7\n,2,8", where="A").values) == [5, 7]


PROVINCES = """Province/State,Country/Region,Lat,3/30/20,3/31/20
North,Aland,1.5,1,2
South,Aland,2.5,10,20
Isle,"Borea, West",3.5,3,4
,"Borea, West",4.5,300,400
"""


def test_provinces_are_added_and_a_mainland_stands_alone(read):
    for country, options, values, code in (
        ("aland", {}, [11, 22], Code.SUMMED),
        ("Borea, West", {}, [300, 400], Code.LEFT_OUT),
        ("Borea, West", {"sum_rows": True}, [303, 404], Code.SUMMED),
    ):
        series = read(PROVINCES, country, **options)
        assert (list(series.values), codes(series)) == (values, {code})


def test_a_total_is_never_added_to_its_parts(read):
    ages = {"00+": 7, "00-14": 3, "15+": 4}
    rows = [f"2020-W0{week},{region},{age},{count}" for week in "12" for region in "NS" for age, count in ages.items()]
    text = "\n".join(["week,region,age,cases", *rows])
    with pytest.raises(ProblemError, match=r"'age=00\+'.* count twice"):
        read(text, sum_rows=True)
    assert list(read(text, sum_rows=True, where={"age": ["00-14", "15+"]}).values) == [14, 14]
    assert list(read(text, "cases[age=15+][region=N]").values) == [4, 4]


@pytest.mark.parametrize(
    ("values", "code", "stopped"),
    [
        ([1, 2, 5, 0, 0], Code.STOPPED, 3),
        ([4, 2, 5, None, None], Code.STOPPED, 3),
        ([0, 0, 0], Code.NEVER_REPORTED, None),
        ([4, -2, 5, 0], Code.CORRECTION, None),
        ([*range(1, 12), 10, 12], Code.CORRECTION, None),
    ],
)
def test_notes(values, code, stopped):
    (series,) = read_series({"day": range(len(values)), "cases": values}, ["cases"])
    assert (codes(series), series.stopped) == ({code}, stopped)
    assert np.isnan(series.reported).sum() == (2 if stopped else 0)


def test_first_and_last(read):
    assert list(read(lines(), first="2020-03-31", last=date(2020, 4, 1)).values) == VALUES[1:3]
    with pytest.raises(ProblemError, match="first: the table has dates"):
        read(lines(), first=3)
    with pytest.raises(ProblemError, match="runs from 2020-03-30 to 2020-04-02"):
        read(lines(), first="2021-01-01")


def test_frames_dicts_and_other_files(tmp_path):
    (tmp_path / "more.csv").write_text(lines())
    frame = pd.DataFrame({"cases": VALUES, "rate": [1.234, 2, None, 4]}, index=pd.to_datetime(DAYS))
    cases, rate, *others = read_series(frame, ["cases", "rate", "more.csv:cases", "more.csv"], folder=tmp_path)
    assert all(map(is_clean, [cases, *others, *read_series({"when": DAYS, "cases": np.array(VALUES)}, ["cases"])]))
    np.testing.assert_equal(rate.values, [1.234, 2, NAN, 4])
    table = Table.of(frame, where={"rate": 2}, first=DAYS[0])
    assert Table(**table.to_dict()) == table


def test_workbook(tmp_path, monkeypatch):
    book, path = Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Daily cases"],
        [],
        ["land", "date", "cases"],
        *zip(["A", None, None, None], DAYS, VALUES, strict=True),
    ):
        sheet.append(row)
    sheet.merge_cells("A4:A7")
    book.save(path)
    assert is_clean(read_series(Table(file=path, where="A"), ["cases"])[0])
    book.copy_worksheet(sheet)
    book.save(path)
    with spelled_as_flags(), pytest.raises(ProblemError, match=r"Data, Data Copy; .*--sheet"):
        read_series(path, ["cases"])
    assert is_clean(read_series(Table(file=path, sheet=3), ["cases"])[0])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ProblemError, match=r"\[data\]"):
        read_series(path, ["cases"])


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.dates(date(1970, 1, 1), date(2060, 1, 1)),
    st.integers(2, 40),
    st.sampled_from([1, 7]),
    st.sampled_from(["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%m-%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %y"]),
)
def test_dates_are_read_rightly_or_not_at_all(start, count, step, form):
    days = [start + timedelta(step * number) for number in range(count)]
    try:
        read = read_series({"date": [f"{day:{form}}" for day in days], "cases": [1] * count}, ["cases"])[0].dates
    except ProblemError as error:
        read = "date_order=" in error.cause and days
    assert read == days


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.sampled_from([lines(), PROVINCES, "day;cases\n1;2\n2;3"]),
    st.integers(0, 90),
    st.integers(0, 30),
    st.text(',;"\n .-/1a', max_size=3),
)
def test_damage_causes_no_other_error(tmp_path_factory, text, at, length, put):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[:at] + put + text[at + length :])
    for attempt in (
        lambda path: read_series(path, ["Aland" if text is PROVINCES else "cases"]),
        read_matrix,
        read_columns,
    ):
        with suppress(ProblemError):
            assert attempt(path)
