"""CSV that a spreadsheet opens safely: text that begins with = + - or @ gets a quote before it."""

from policyopt.io.csv_file import csv_text


def test_text_is_never_a_formula_and_numbers_stay_exact():
    row = ["=1+1", " @x", "-u", "a,b", -0.1, 1 / 3, None]
    assert csv_text([row]) == "'=1+1,' @x,'-u,\"a,b\",-0.1,0.3333333333333333,\r\n"


def test_only_text_beyond_ascii_gets_a_byte_order_mark():
    assert csv_text([["β"]]) == "\ufeffβ\r\n"
