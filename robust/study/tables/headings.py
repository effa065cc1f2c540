"""What the name of a column says: the quantity, its unit, and whether it is a clock."""

import re
from collections.abc import Collection
from fractions import Fraction

from robust.model.spelling import plain

_UNITS = {
    Fraction(1, 10**12): "ps picosecond",
    Fraction(1, 10**9): "ns nsec nanosec nanosecond nanos",
    Fraction(1, 10**6): "us mus usec musec microsec microsecond micros",
    Fraction(1, 1000): "ms msec millisec millisecond millis millisekunden",
    Fraction(1): "s sec second sek sekunde sekunden seconde seg segundo 秒 сек",
    Fraction(60): "min minute minuten minuto 分 мин",
    Fraction(3600): "h hr hour std stunde stunden heure hora",
    Fraction(86_400): "d day tag tage jour",
    Fraction(604_800): "wk week",
    Fraction(31_557_600): "yr year",
}
_SECONDS = {word: seconds for seconds, words in _UNITS.items() for word in words.split()}
# As headings these are more often something else: a level, a lowest value, a historian's tag, a model year.
_OTHER_MEANINGS = ("s", "h", "d", "min", "std", "tag", "hr", "ps", "ns", "us", "year", "yr", "seg")

_TIME_WORDS = "time|zeit|uhrzeit|temps|heure|tiempo|tempo|tijd|tid|czas|время|時間|時刻|时间|시간"
_CLOCK = re.compile(
    rf"(?:elapsed|rel|relative|abs|absolute|sim|simulation|test|run|up|log|unix|epoch|utc|local|date)?(?:{_TIME_WORDS})"
    r"(?:stamp|elapsed|utc)?|elapsed|stamp|zeitstempel|horodatage|clock|epoch|unix|tout|ts|xvalue|xaxis"
)
_COUNTER = re.compile(r"|row|index|idx|i|n|k|no|nr|num|number|id|sample|samples|record|scan|line|point|count|unnamed0")
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[{<]\s*(?:in )?(.*?)\s*[)\]}>]|/\s*(.+))")
_TIME_AND_MORE = re.compile(r"(t|time)\s*[(\[]([^)\]]*)[)\]].+", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]|[ _.,:-]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)")


def seconds_in(unit: str) -> Fraction | None:
    """The length of a unit of time; None for any other word."""
    word = plain(unit).strip("()[]{}<>. ").lower()
    singular = word.removesuffix("s") if len(word) > 2 else word
    return _SECONDS.get(word) or _SECONDS.get(singular)


def split_unit(heading: str) -> tuple[str, str]:
    """The quantity and the unit, as in "flow (L/s)" and "time_ms". Without brackets, only a time is a unit."""
    if parts := _TIME_AND_MORE.fullmatch(heading):
        return parts[1], parts[2]
    if parts := _BRACKETED.fullmatch(heading):
        return parts[1], parts[2] or parts[3] or ""
    parts = _SUFFIXED.fullmatch(heading)
    if parts and seconds_in(parts[2]) and parts[1] != "T" and (len(parts[2]) > 2 or mentions_time(parts[1])):
        return parts[1], parts[2]
    return heading, ""


def units_within(heading: str) -> list[str]:
    """The unit of time among the words of a clock's heading, as in "ms_time" and "timems". A day is seldom one."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[Tt]ime)(?!stamp|s\b)|(?<=stamp)(?!s\b)", " ", heading)
    words = re.findall(r"[^\W_]+", spaced.lower())
    if not any(map(mentions_time, words)) or re.search(r"\d", heading):  # 10 ms is no unit that is known here
        return []
    units = [word for word in words if 0 < (seconds_in(word) or 0) <= 3600 and word not in ("std", "seg", "ps")]
    return units if len(units) == 1 else []


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()


def is_time(heading: str) -> bool:
    """Whether the column is called t or time. T is a temperature, unless its unit is one of time."""
    name, unit = split_unit(heading)
    if name.lower() == "t":
        return bool(seconds_in(unit)) or (name == "t" and not unit)
    return _letters(name) == "time"


def is_clock(heading: str) -> bool:
    """Whether the column has one of the usual names for a clock, which may be just a unit such as "minutes"."""
    name, unit = split_unit(heading)
    if seconds_in(heading) and heading.lower() not in _OTHER_MEANINGS:
        return True
    if _letters(name) == "ts":  # Ts is a temperature or a sampling period
        return name == "ts"
    return is_time(heading) or bool(_CLOCK.fullmatch(_letters(name))) or (not name and bool(seconds_in(unit)))


def mentions_time(heading: str) -> bool:
    """Whether the column may be a clock, as "pump time" may."""
    return heading == "t" or bool(_CLOCK.fullmatch(_letters(heading)) or re.search(_TIME_WORDS, heading.lower()))


def is_counter(heading: str) -> bool:
    return bool(_COUNTER.fullmatch(_letters(heading)))


def match(word: str, options: Collection[str]) -> str | None:
    """`word` itself, or the only option that differs from it just in case."""
    if word in options:
        return word
    fitting = {option for option in options if option.lower() == word.lower()}
    return fitting.pop() if len(fitting) == 1 else None


def name_in(heading: str, names: Collection[str]) -> str | None:
    """The one of `names` that a heading stands for, with or without a unit in brackets."""
    parts = _BRACKETED.fullmatch(heading)
    return match(heading, names) or (match(parts[1], names) if parts and parts[2] else None)
