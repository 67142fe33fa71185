import pytest

from quantfactor.errors import InputError
from quantfactor.sources.names import is_later_return


@pytest.mark.parametrize(
    ("cells", "values"),
    [("0.02,-0.03", "returns"), ("2%,-3%", "returns"), ("2.5,-3.5", "percent"), ("25.5,130.25", "prices")],
)
def test_the_kind_of_values_follows_their_size_and_sign(files, cells, values):
    guess = files.guess(f"date,A,B\n2020-01-31,{cells}\n2020-02-29,{cells}\n")
    assert (guess.format, guess.date, guess.values) == ("wide", "date", values)


def test_unusual_names_are_found_from_their_cells(files):
    text = "when,sector,who,ret.1m,cap.usd,log.cap\n" + "".join(
        f"2020-0{month}-28,Shops,{name},0.01,5.5,1.7\n" for month in (1, 2) for name in "abc"
    )
    guess = files.guess(text)
    assert (guess.format, guess.date, guess.entity) == ("long", "when", "who")
    assert (guess.value, guess.weight, guess.characteristics) == ("ret.1m", "cap.usd", ("log.cap",))
    assert files.read(text, **guess.model_dump())["weight"] == [5.5] * 6


def test_the_adjusted_close_is_preferred(files):
    guess = files.guess("Date,Ticker,Close,Adj Close\n2020-01-02,A,2.5,1.9\n2020-01-02,B,3.5,2.9\n")
    assert (guess.entity, guess.value, guess.values) == ("Ticker", "Adj Close", "prices")


def test_given_settings_are_kept(files):
    guess = files.guess("id,date,ret,other\na,202001,0.1,5.5\n", value="other", values="returns")
    assert (guess.value, guess.values) == ("other", "returns")


def test_an_unclear_date_order_is_left_to_the_user(files):
    with pytest.raises(InputError, match="date_format"):
        files.guess("date,A\n01/02/2020,0.01\n")


def test_later_returns_are_told_from_earlier_ones():
    later = ["ret.0.1.m", "ret_exc_lead1m", "fwdRet", "next_month_return", "ret(t+1)"]
    earlier = ["ret", "ret.1.0.m", "ret_12_1", "forward_pe"]
    assert list(filter(is_later_return, later + earlier)) == later
