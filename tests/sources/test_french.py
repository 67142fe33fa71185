import pytest

from tests.sources.published import FRENCH, zipped

ROWS = [("Toys", "2020-01-31", 0.011), ("Toys", "2020-02-29", -0.023), ("Fun", "2020-02-29", 0.0007)]
FACTORS = ",Mkt-RF,SMB\n202001,    1.10,   -2.30\n202002,   -0.70,    0.90\n"


@pytest.mark.parametrize("values", [None, "returns", "percent", "levels"])
def test_the_first_block_is_read_and_divided_by_100_once(files, values):
    reading = files.read(FRENCH, values=values)
    assert (reading.rows, reading["line"]) == (ROWS, [9, 10, 10])
    assert (reading.source.layout.format, reading.source.layout.values) == ("french", "returns")
    assert bool(reading.source.remarks) == (values == "levels")


def test_every_line_is_counted(files):
    assert files.read(FRENCH, block=2).source.set_aside == {
        "title above the table": 4,
        "empty row": 12,
        "title or header of a block": 10,
        "row of another block": 7,
        "note below the table": 1,
        "missing value": 1,
    }


@pytest.mark.parametrize(
    ("block", "number", "kind", "values"),
    [
        (2, 2, "returns", [0.033, 0.044, 0.055]),
        ("2", 2, "returns", [0.033, 0.044, 0.055]),
        ("equal weighted monthly", 2, "returns", [0.033, 0.044, 0.055]),
        ("Equal-weight", 2, "returns", [0.033, 0.044, 0.055]),
        ("value weighted monthly", 1, "returns", [0.011, -0.023, 0.0007]),
        ("annual", 3, "returns", [0.12, 0.13]),
        ("firms", 4, "levels", [12, 0, 13, 4]),
        ("prior returns", 5, "levels", [0.25, 0.5, 0.75]),
    ],
)
def test_a_block_is_chosen_by_number_or_words(files, block, number, kind, values):
    reading = files.read(FRENCH, block=block)
    layout = reading.source.layout
    assert (layout.values, reading["value"]) == (kind, values)
    assert [fact.endswith("chosen") for fact in layout.facts] == [at == number for at in range(1, 6)]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (0, "there is no block 0"),
        (6, "there is no block 6"),
        ("median", 'there is no block "median"'),
        ("returns", 'block = "returns" fits 3 blocks'),
    ],
)
def test_a_bad_choice_lists_the_blocks(files, block, expected):
    message = files.refusal(FRENCH, block=block)
    assert expected in message
    assert "block 4: Number of Firms in Portfolios (monthly, levels, 202001 to 202002)" in message


@pytest.mark.parametrize(
    "content",
    [
        zipped(Toys=FRENCH),
        FRENCH[FRENCH.index("  Average") :],
        FRENCH[FRENCH.index(",Toys") :],
        FRENCH.replace(",Toys", "Date,Toys"),
        "".join(line + "," * (2 - line.count(",")) + "\r\n" for line in FRENCH.splitlines()),
        FRENCH.translate(str.maketrans(",.", ";,")),
    ],
    ids=["zip", "no preamble", "no title", "named date", "padded", "semicolons"],
)
def test_a_file_saved_again_is_the_same(files, content):
    assert files.read(content).rows == ROWS
    assert files.read(content, block="firms")["value"] == [12, 0, 13, 4]


def test_blocks_are_found_across_pieces(files, small_pieces):
    rows = "".join(f"{year}01,   1.00,   2.00\n" for year in range(1900, 2020))
    reading = files.read(FRENCH.replace("202001,", rows + "202001,"), block=2)
    assert reading["value"] == [0.01, 0.02] * 120 + [0.033, 0.044, 0.055]
    assert reading.source.set_aside["row of another block"] == 7 + 3 * 120


def test_a_daily_file_with_commas_in_its_preamble(files):
    preamble = "This file was created by CMPT_X using the 202003 CRSP database.\nIt has one factor, of size\n1, 2\n\n"
    reading = files.read(preamble + ",Mom   \n20200102,   0.50\n20200103,  -0.25\n")
    assert reading.rows == [("Mom", "2020-01-02", 0.005), ("Mom", "2020-01-03", -0.0025)]


def test_bare_factors_in_percent_are_recognised_with_a_remark(files):
    reading = files.read(FACTORS)
    assert reading["value"] == [0.011, -0.023, -0.007, 0.009]
    assert "taken for French's, in percent" in reading.source.remarks[0]


def test_decimals_under_the_preamble_are_pointed_out(files):
    rows = "".join(f"2020{month:02},0.01,-0.02\n" for month in range(1, 13))
    assert "look small for percent" in files.read(FRENCH.partition("202001")[0] + rows).source.remarks[0]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (",Mkt-RF,SMB\n202001,0.011,-0.023\n202002,-0.007,0.009\n", {}),
        (",Mkt-RF,SMB\n2020-01,0.011,-0.023\n2020-02,-0.007,0.009\n", {}),
        (",Mkt-RF,SMB\n202001,0.011,-0.023\n202002,-0.007,0.009\nCopyright 2020 Kenneth R. French\n", {}),
        (FACTORS.replace("Mkt-RF,SMB", "CMA,XYZ"), {}),
        (FACTORS, {"values": "returns"}),
    ],
)
def test_other_files_with_an_empty_corner_are_not_divided(files, text, settings):
    reading = files.read(text, **settings)
    assert reading.source.layout.format == "wide"
    assert reading["value"][0] in (0.011, 1.1)


@pytest.mark.parametrize(
    ("text", "block", "expected"),
    [
        (FRENCH.replace("4.40", "oops"), 2, 'line 16, column Toys: "oops" is not a number'),
        (FRENCH.replace("202002,  -2.30", "202013,  -2.30"), 1, 'line 10, column 1: "202013" is not a date'),
        (FRENCH.replace("202002,  -2.30", "x,  -2.30"), 1, 'line 10, column 1: "x" is not a date'),
        (FRENCH.partition(",Toys")[0] + "Toys,Date\n1.10,202001\n", 1, 'line 8: the first column holds "1.10"'),
        (FRENCH.partition(",   5.50")[0], 2, "line 16: the row has 2 cells"),
        (FRENCH.partition("202001,   3.30")[0], 2, "line 14: block 2 has names but no rows"),
        (FRENCH.replace(",Toys ,Fun\n202001,   3.30,   -999", ",Toys\n202001,   3.30"), 2, "block 2 has 2 columns"),
        (FRENCH.partition("It contains")[0] + "202001, 5, 1.5\n202002, 6, 1.6\n", 1, "has no names above it"),
    ],
)
def test_refusals_name_the_place(files, text, block, expected):
    assert expected in files.refusal(text, block=block)
