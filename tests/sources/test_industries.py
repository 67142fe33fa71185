import pytest

from quantfactor.errors import InputError
from quantfactor.panel.characteristics.industries import Industry
from quantfactor.sources.industries import is_industries, read_industries
from tests.sources.published import FRENCH, SICCODES, zipped

INDUSTRIES = (
    Industry(1, "Farms", ((100, 199), (900, 999))),
    Industry(2, "Toys", ((3940, 3949),)),
    Industry(3, "Other", ()),
)


@pytest.mark.parametrize(
    "content",
    [
        SICCODES,
        SICCODES.replace("\n", "\r"),
        SICCODES.replace("\n", "\r\n").encode("utf-16"),
        SICCODES.encode("utf-8-sig"),
        SICCODES.replace("Crops", "Café").encode("cp1252"),
        zipped(Siccodes3=SICCODES),
    ],
    ids=["plain", "returns", "utf-16", "mark", "code page", "zip"],
)
def test_definitions_however_saved(files, content):
    path = files.write(content)
    assert is_industries(path)
    assert read_industries(path, "codes.txt") == INDUSTRIES


def test_the_last_industry_may_have_ranges_of_its_own(files):
    industries = read_industries(files.write(SICCODES + "          4950-4959 Drains\n"), "codes.txt")
    assert industries[-1] == Industry(3, "Other", ((4950, 4959),))


def test_nothing_else_is_taken_for_definitions(files, tmp_path):
    others = ["", FRENCH, "1 a\n2 b\n", b"\x00\xff" * 50, zipped(a=FRENCH), zipped(Siccodes3=SICCODES)[:-30]]
    assert not any(is_industries(files.write(content)) for content in others)
    assert not is_industries(tmp_path)
    assert not is_industries(tmp_path / "absent")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (SICCODES.replace("0900-0999", "0900-09"), 'line 3: "0900-09" is neither an industry'),
        (SICCODES.replace("0900-0999", "0999-0900"), "line 3: the range 0999-0900 runs backwards"),
        (SICCODES.replace("3940-3949", "0150-0250"), "line 6: SIC code 0150 is in both Farms and Toys"),
        (SICCODES.replace(" 2 Toys", " 4 Toys"), "line 5: industry 4 stands where industry 2 should"),
        (SICCODES.replace("2 Toys", "2 Farms"), 'line 5: a second industry is called "Farms"'),
        (SICCODES.replace("3940-3949 Toys", ""), "line 5: neither Toys nor Other has a range"),
        (SICCODES.partition("\n")[2], "line 1: a range of SIC codes comes before any industry"),
        ("", "there are no ranges"),
        (zipped(a="", b=""), "the archive holds 2 files"),
        (zipped(a=" " * 2_000_000), "over 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "zip",
)
def test_refusals_name_the_line(files, content, expected):
    with pytest.raises(InputError, match=expected):
        read_industries(files.write(content), "codes.txt")
