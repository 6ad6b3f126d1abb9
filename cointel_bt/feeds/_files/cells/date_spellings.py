"""The ways in which one date, or one time of day, is spelled."""

import re
from datetime import date
from functools import lru_cache

from cointel_bt.feeds._files.column_names import fold

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari styczen stycznia oca января",
    "february februar fevrier febrero fevereiro febbraio februari luty lutego sub февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca mart марта",
    "april avril abril aprile kwiecien kwietnia nis апреля",
    "may mai mayo maio maggio mei maj maja мая май",
    "june juni juin junio junho giugno czerwiec czerwca haz июня",
    "july juli juillet julio julho luglio lipiec lipca tem июля",
    "august aout agosto augustus augusti sierpien sierpnia agu августа",
    "september septembre septiembre setembro settembre wrzesien wrzesnia eyl сентября",
    "october oktober octobre octubre outubro ottobre pazdziernika eki октября",
    "november novembre noviembre novembro listopada kas ноября",
    "december dezember decembre diciembre dezembro dicembre grudzien grudnia ara декабря",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
    donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes
    martes miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato
    domenica segunda terca quarta quinta sexta feira maandag dinsdag woensdag donderdag vrijdag"""
_DAYS = {name[:length] for name in _WEEKDAYS.split() for length in range(2, len(name) + 1)}
_FILLERS = {*_DAYS, "st", "nd", "rd", "th", "er", "de", "of", "at", *"tmrzг年月日년월일"}
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_NOT_A_DATE = re.compile(r"[$€£%:;|\t+]|^[-(]|^[0-9]+[.,][0-9]+[a-z]?$|[0-9],[0-9]+[.,]")
_NUMBER = re.compile(r"[0-9]+(\.[0-9]*)?(e\+0)?")
_GROUPED = re.compile(r"(?<![0-9])[0-9]{3}(?![0-9])")

_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cdt": -5, "pst": -8, "pdt": -7}
_ZONES |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "bst": 1, "eet": 2, "eest": 3, "jst": 9}
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:]\d+)?)?\s*(?:([ap])\.?\s?m\.?)?\s*([a-z]{1,4}(?![a-z]))?"
    r"\s*(?:([-+])(\d{1,2}):?(\d\d)?)?\s*(?:utc|\(.*\)|\[.*\]|[a-z_]+/[a-z_/]+|[a-z]{2,4})?"
)
_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
PACKED_DATE = re.compile(_DAY)
#: Other spellings of a stamp, turned into a date followed by a time with colons.
REWRITES = (
    (rf"^({_DAY})[ T_-]*([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?: ?\d{{3}})?(Z?)$", r"\1 \2:\3:\4\5"),
    (rf"^({_DAY})[ T_-]*([01]\d|2[0-3])([0-5]\d)$", r"\1 \2:\3"),
    (r"^(\d+[-./]\d+[-./]\d+)[ T_](\d\d?)[-.](\d\d)[-.](\d\d)$", r"\1 \2:\3:\4"),
    (r"^(\d+[-./]\d+[-./]\d+)[ T_](\d\d?)[.h](\d\d)$", r"\1 \2:\3"),
    (r"^(\d+[-./]\d+[-./]\d+) (\d\d?)[- ]?([AP]M)$", r"\1 \2:00 \3"),
    (r"^(\d{4}-\d\d-\d\d)[ T](\d\d)$", r"\1 \2:00"),
    (r"^(\d{4}-\d\d-\d\d) ?([-+]\d\d:\d\d)$", r"\1 00:00\2"),
    (r"^([A-Za-z ]+\d\d?) (\d\d:\d\d:\d\d.*) (\d{4})$", r"\1 \3 \2"),
    (r"^(.*:\d\d:\d\d)[.,]\d+(.*)$", r"\1\2"),
)
_REWRITES = [(re.compile(pattern), replacement) for pattern, replacement in REWRITES]
_EPOCH = date(1970, 1, 1).toordinal()
#: The key of a reading that holds whatever the order of day and month.
CERTAIN = "certain"


# Tables side by side repeat their dates.
@lru_cache(maxsize=2**15)
def day_readings(text: str) -> dict[str, int] | None:
    """Days since 1970 under each order that gives a real date. None if it is no date at all."""
    text = fold(text).strip(" '\"=\u00a0")
    if len(text) > 48 or _NOT_A_DATE.search(text) or _GROUPED.search(text):
        return None
    tokens = _TOKEN.findall(text)
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if any(word not in _MONTHS and word not in _FILLERS for word in words):
        return None
    # The last one, since "mar" can also be a Tuesday.
    months = [str(_MONTHS[word]) for word in words if word in _MONTHS][-1:]
    if months and len(numbers) < 3:
        spelled = _with_named_month(months[0], numbers, leads=tokens[0] in words)
    else:
        spelled = _with_numbers(numbers)
    if not spelled:
        return None
    days = {order: _day(*parts) for order, parts in spelled.items()}
    return {order: day for order, day in days.items() if day is not None}


def _with_named_month(month: str, numbers: list[str], leads: bool) -> dict[str, tuple[str, ...]]:
    match numbers:
        case [year] if len(year) == 4 or (len(year) == 2 and leads):
            return {CERTAIN: (year, month, "1")}
        case [year, day] if len(year) == 4:
            return {CERTAIN: (year, month, day)}
        case [day, year] if len(year) == 4 or leads:
            return {CERTAIN: (year, month, day)}
        case [day, year]:
            year_last = (year, month, day)
            return {"dmy": year_last, "mdy": year_last, "ymd": (day, month, year)}
    return {}


def _with_numbers(numbers: list[str]) -> dict[str, tuple[str, ...]]:
    match numbers:
        case [a, b, c] if len(a) == 4:
            return {CERTAIN: (a, b, c)}
        case [a, b, c] if len(c) in (2, 4) and len(a) <= 2 and len(b) <= 2:
            return {"dmy": (c, b, a), "mdy": (c, a, b)} | (
                {"ymd": (a, b, c)} if len(c) == 2 else {}
            )
        case [a, b] if {len(a), len(b)} in ({4, 2}, {4, 1}):
            return {CERTAIN: (a, b, "1") if len(a) == 4 else (b, a, "1")}
        case [run] if len(run) == 8 and run[:2] in ("18", "19", "20", "21") and run[4:6] <= "12":
            return {CERTAIN: (run[:4], run[4:6], run[6:])}
        case [run] if len(run) == 8 and run[4:6] in ("19", "20"):
            return _with_numbers([run[:2], run[2:4], run[4:]])
        case [run] if len(run) == 6:
            return _with_numbers([run[:2], run[2:4], run[4:]]) | {"ym": (run[:4], run[4:], "1")}
    return {}


def _day(year: str, month: str, day: str) -> int | None:
    full = int(year)
    if len(year) == 2:
        # Prices are of the past, so 62 is 1962.
        full += 2000 if 2000 + full <= date.today().year + 1 else 1900
    try:
        return date(full, int(month), int(day)).toordinal() - _EPOCH if full >= 1600 else None
    except (ValueError, OverflowError):
        return None


def clock_reading(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight and the offset from UTC, if stated. None if it is no time of day."""
    match = _CLOCK.fullmatch(text.lower().lstrip("t_").strip().rstrip('"'))
    if not match:
        return None
    hours, minutes, seconds, half, zone, sign, offset_hours, offset_minutes = match.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    if int(hours) > 24 or int(minutes) > 59 or int(seconds or 0) > 60:
        return None
    offset = _ZONES[zone] * 3600 if zone in _ZONES else None
    if sign:
        offset = int(f"{sign}1") * (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60)
    return hour * 3600 + int(minutes) * 60 + int(seconds or 0), offset


@lru_cache(maxsize=4096)
def is_written_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time, and not just a number."""
    if not 5 <= len(cell) <= 80 or _NUMBER.fullmatch(cell):
        return False
    for pattern, replacement in _REWRITES:
        cell = pattern.sub(replacement, cell)
    if (colon := cell.find(":")) < 0:
        return bool(day_readings(cell))
    cut = max(colon - 2, 0)
    return bool(day_readings(cell[:cut])) and clock_reading(cell[cut:]) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is a date as people write them, or one such as 20240131."""
    return is_written_date(cell) or bool(PACKED_DATE.fullmatch(cell))


def is_calendar_word(cell: str) -> bool:
    """Whether a cell is the name of a weekday or a month."""
    return (word := fold(cell).rstrip(".")) in _DAYS or word in _MONTHS


def is_counted_date(cell: str) -> bool:
    """Whether a cell is a number that could be a date: 20240131, a serial or an epoch."""
    try:
        size = abs(float(cell.replace(",", ".")))
    except ValueError:
        return False
    return 1e4 <= size < 1e19
