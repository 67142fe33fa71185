"""The names of months in European languages, whole or abbreviated."""

import unicodedata

_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = {
    "English": _ENGLISH,
    "German": "januar februar märz april mai juni juli august september oktober november dezember",
    "French": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "Spanish": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "Italian": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "Portuguese": "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "Dutch": "januari februari maart april mei juni juli augustus september oktober november december",
    "Swedish": "januari februari mars april maj juni juli augusti september oktober november december",
    "Danish": "januar februar marts april maj juni juli august september oktober november december",
    "Norwegian": "januar februar mars april mai juni juli august september oktober november desember",
    "Polish": "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
    "Polish, in a date": "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada"
    " grudnia",
    "Turkish": "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",  # noqa: RUF001
    "Russian": "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "Russian, in a date": "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
}
_IRREGULAR = {"jan": 1, "janner": 1, "mrz": 3, "mrt": 3, "maerz": 3, "setiembre": 9}


def unaccented(word: str) -> str:
    """A word in lower case and without its accents, which exports often drop."""
    if word.isascii():
        return word.lower()
    return "".join(letter for letter in unicodedata.normalize("NFD", word.lower()) if not unicodedata.combining(letter))


def _abbreviations() -> dict[str, int]:
    """Each prefix of three or more letters that identifies one month. "jui" does not: it may be June or July."""
    meanings: dict[str, set[int]] = {}
    for names in _LANGUAGES.values():
        for number, name in enumerate(unaccented(names).split(), 1):
            for size in range(3, len(name) + 1):
                meanings.setdefault(name[:size], set()).add(number)
    return {start: min(numbers) for start, numbers in meanings.items() if len(numbers) == 1} | _IRREGULAR


_MONTHS = _abbreviations()


def month_number(name: str) -> int | None:
    return _MONTHS.get(unaccented(name).rstrip("."))


def english_name(month: int) -> str:
    return _ENGLISH.split()[month - 1]
