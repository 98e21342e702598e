"""Time stamps, and the steps that they fall in."""

import contextlib
import itertools
import re
import sys
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from numbers import Real
from typing import Any

import attrs
import numpy as np

from cvmgraph._files.decimals import is_integer, is_number, plain_numbers
from cvmgraph._files.source import Options, Source, shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.text import option
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

MOST_STEPS = 10**9

Instant = int | Fraction  # exact, so that 0.3 falls in the fourth window of length 0.1
Stamps = Mapping[str, Any]  # each time as written, and its line if it has one

_DAY = 86_400
_CLOCK = re.compile(
    r"(?:^|(?<=[ T]))(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?"
    r"\s?([AP]M)?\s?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(\d\d){1,2}|\d\d?\.\d\d?\.(\d\d){1,2}"
    r"|(\d\d?[- ][a-z]{3,9}|[a-z]{3,9} \d\d?,?)[- ](\d\d){1,2}",
    re.ASCII | re.IGNORECASE,
)
# A date's separators become spaces before these are tried.
_DATE_FORMATS = (
    "%Y %m %d",
    *(
        f"{start} {year}"
        for year in ("%Y", "%y")
        for start in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d")
    ),
    "%y %m %d",
)


def is_stamp(text: str) -> bool:
    """Whether this looks like a date, a time of day, or both."""
    date, clock = _split(text)
    return bool(_DATE.fullmatch(date) or (clock and (not date or " day" in text)))


def is_clock(text: str) -> bool:
    """Whether this is a time of day without a date."""
    return bool(_CLOCK.fullmatch(text))


def time_options(step_length: object, date_format: object) -> dict[str, Any]:
    """The arguments that say how to read times, checked, as fields of `Options`."""
    if date_format is not None and not isinstance(date_format, str):
        raise InvalidTypeError(f"date_format is {date_format!r}; give text such as '%d/%m/%Y'")
    if date_format is not None and step_length is None:
        raise InvalidValueError(f"{option('date_format')} needs {option('step_length')}; add it")
    return {
        "step_length": _step_length(step_length),
        "date_format": date_format,
        "in_seconds": isinstance(step_length, timedelta | np.timedelta64),
    }


def _step_length(value: object) -> Fraction | None:
    if value is None:
        return None
    length: object = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(value, np.timedelta64):
        # Months and years have no fixed length, and a bare count has no unit.
        timed = np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic")
        length = float(value / np.timedelta64(1, "s")) if timed else None
    message = f"{option('step_length')} is {value!r}; give a positive number or duration"
    if isinstance(length, bool) or not isinstance(length, Real):
        raise InvalidTypeError(message)
    if length <= 0 or not length < sys.float_info.max:
        raise InvalidValueError(message)
    # The decimal that the user wrote, rather than the float nearest to it.
    return Fraction(str(length))


def contact_steps(
    table: Table, heading: str, starts: Sequence[str], ends: Sequence[str]
) -> tuple[list[range], dict[str, Any]]:
    """The steps of each contact, and the entries of `graph.graph` that describe them.

    A contact lasts up to its end, if it has one, and takes at least the step where it starts.
    """
    source, length = table.source, table.source.options.step_length
    assert length is not None
    ends = [end or start for start, end in zip(starts, ends, strict=True)]
    stamps = _stamps(table, starts, ends)
    numeric = source.options.date_format is None and is_number(starts[0])
    instants = _instants(source, stamps, table.delimiter)
    first = min(starts, key=instants.__getitem__)
    offsets = {stamp: instant - instants[first] for stamp, instant in instants.items()}
    if max(offsets.values()) >= MOST_STEPS * length:
        raise source.error(
            f"the contacts span more than {MOST_STEPS:,} steps; give a longer "
            f"{option('step_length')}"
        )
    _check_unit(source, heading, instants)
    windows = {stamp: divmod(offset, length) for stamp, offset in offsets.items()}
    steps = []
    for start, end, line in zip(starts, ends, table.lines, strict=True):
        if offsets[end] < offsets[start]:
            raise source.error("the contact ends before it starts; correct its times", line)
        step = windows[start][0] + 1
        whole, rest = windows[end]
        steps.append(range(step, max(step, whole + bool(rest)) + 1))
    source.reserve(100 * sum(map(len, steps)))
    return steps, {
        "timed": True,
        "step_length": _plain(length),
        "first_time": _plain(instants[first]) if numeric else first,
        "steps": max(span[-1] for span in steps),
    }


def elapsed_steps(table: Table, cells: Sequence[str], first: str) -> list[int]:
    """How many whole steps have passed at each time, if step 1 starts at the time `first`."""
    source, stamps = table.source, _stamps(table, cells)
    assert source.options.step_length is not None
    try:
        instants = _instants(source, {first: None, **stamps}, table.delimiter)
    except InvalidValueError:
        # `first` comes from elsewhere, so it may be written in another way.
        form, plain = source.options.date_format, attrs.evolve(source, options=Options())
        instants = _instants(source, stamps, table.delimiter, anchored=True)
        if _kind(first) != (("date", "%z" in form) if form else _kind(cells[0])):
            raise source.error(
                f"{shown(cells[0])} cannot be compared with the first time, {shown(first)}; give "
                f"{option('first_time')} as the file writes its times",
                table.lines[0],
            ) from None
        instants |= _instants(plain, {first: None}, ",", anchored=True)
    _check_unit(source, "", instants)
    day, form = 86400, source.options.date_format
    if source.options.step_length % day == 0 and _kind(first)[0] == "date":
        # Midnight lies in the step of the day before, so a bare date takes the hour of `first`.
        for cell in stamps:
            if not (re.search("%[HIXc]", form) if form else re.search(r":|\dT\d", cell)):
                instants[cell] += (instants[first] - instants[cell]) % day
    for cell, line in zip(cells, table.lines, strict=True):
        if instants[cell] < instants[first]:
            cause = f"{shown(cell)} lies before the first time, {shown(first)}"
            raise source.error(f"{cause}; correct it, or {option('first_time')}", line)
    return [(instants[cell] - instants[first]) // source.options.step_length for cell in cells]


def _stamps(table: Table, *columns: Sequence[str]) -> Stamps:
    stamps: dict[str, int] = {}
    for column in columns:
        for stamp, line in zip(column, table.lines, strict=True):
            stamps.setdefault(stamp, line)
    if "" in stamps:
        raise table.source.error("the row has no time; add it, or remove the row", stamps[""])
    return stamps


def _kind(stamp: str) -> tuple[str, bool]:
    """What a time counts from, and whether it has a zone. Only like kinds can be compared."""
    date, clock = _split(stamp)
    count = "days" if clock else "number"
    return (count if is_number(date) else "date" if date else "clock"), bool(clock and clock[5])


def _instants(
    source: Source, stamps: Stamps, delimiter: str, *, anchored: bool = False
) -> dict[str, Instant]:
    """Numbers as they are, and dates in seconds. Unless `anchored`, only differences matter."""
    if source.options.date_format is not None:
        return _formatted(source, stamps, source.options.date_format)
    if is_number(next(iter(stamps))):
        return _numbers(source, stamps, delimiter)
    return _seconds(source, stamps, anchored)


def _plain(value: Instant) -> float:
    return int(value) if value.denominator == 1 else float(value)


def _numbers(source: Source, stamps: Stamps, delimiter: str) -> dict[str, Instant]:
    plain = plain_numbers(source, list(stamps), list(stamps.values()), delimiter, "time")
    for stamp, line in stamps.items():
        if stamp not in plain:
            raise source.error(f"{shown(stamp)} is no time; give one, or remove the row", line)
    return {
        stamp: int(text) if is_integer(text) else Fraction(repr(float(text)))
        for stamp, text in plain.items()
    }


def _check_unit(source: Source, heading: str, times: Mapping[str, Instant]) -> None:
    """Numbers carry no unit, so speak up where the step seems to be meant in another."""
    length = source.options.step_length or Fraction(1)
    example, low, high = shown(next(iter(times))), min(times.values()), max(times.values())
    seconds = source.options.in_seconds or length % 3600 == 0
    spreadsheet = 20_000 < low <= high < 60_000
    other = re.search(
        r"(?i)(\b|_)(dat(e|um)|day|hour|minute|min|week|month|year|ms|step)s?\b", heading
    )
    if source.options.date_format or not is_number(next(iter(times))):
        if low < high and length < 3600 and not any((x - low) % _DAY for x in times.values()):
            source.warn(
                f"the times lie whole days apart, and {option('step_length')} counts seconds; "
                f"one day is {_DAY}"
            )
    elif all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", text) for text in times):
        reading = (
            f"times such as {example} were read as numbers, but may be dates of the form %Y%m%d"
        )
        source.doubt(reading, "date_format")
    elif (
        (spreadsheet and length >= 1 and any(len(text) > 9 for text in times))
        or (seconds and (0 < high - low < length or (other and high < 10**8)))
        or (low > 10**11 and (source.options.in_seconds or length % 1000))
    ):
        days = ". A spreadsheet's date counts days, so a day is 1" * spreadsheet
        source.warn(
            f"times such as {example} may not count seconds, and a step is {_plain(length)} of "
            f"their unit; give {option('step_length')} as a plain number in that unit{days}"
        )


def _split(stamp: str) -> tuple[str, re.Match[str] | None]:
    clock = _CLOCK.search(stamp)
    # pandas writes a duration as 2 days 09:30:00.
    return (re.sub(r"( days?)?[ ,Tt]*$", "", stamp[: clock.start()]) if clock else stamp), clock


def _unreadable(source: Source, stamp: str, line: int | None) -> Exception:
    return source.error(
        f"the time {shown(stamp)} cannot be read, or differs in form from the others; write all "
        f"like 2024-03-01 09:30:00, or describe them with {option('date_format')}",
        line,
    )


def _seconds(source: Source, stamps: Stamps, anchored: bool) -> dict[str, Instant]:
    parts = {stamp: _split(stamp) for stamp in stamps}
    dates: dict[str, str] = {}
    forms = set()
    for stamp, (date, clock) in parts.items():
        dates.setdefault(date, stamp)
        forms.add((bool(date), bool(clock and clock[5])))
        if len(forms) > 1 or (clock and int(clock[1]) > (12 if clock[4] else 24) and date):
            raise _unreadable(source, stamp, stamps[stamp])
    days = _days(source, dates, stamps, anchored)
    seconds = {
        stamp: days[date] * _DAY + (_clock_seconds(clock) if clock else 0)
        for stamp, (date, clock) in parts.items()
    }
    if "" in dates and any(a - b > _DAY / 2 for a, b in itertools.pairwise(seconds.values())):
        source.warn("the times have no date and were read as one day's; past midnight, add dates")
    return seconds


def _formatted(source: Source, stamps: Stamps, form: str) -> dict[str, Instant]:
    seconds: dict[str, Instant] = {}
    for stamp, line in stamps.items():
        try:
            moment = datetime.strptime(stamp, form)
        except (ValueError, re.error):
            raise source.error(
                f"the time {shown(stamp)} does not match {form!r}; correct it or "
                f"{option('date_format')}",
                line,
            ) from None
        # A stamp without a zone is taken as written, whatever the zone of this machine.
        moment = moment.replace(tzinfo=moment.tzinfo or timezone.utc)
        span = moment - datetime(1, 1, 1, tzinfo=timezone.utc) + timedelta(1)  # as `toordinal`
        seconds[stamp] = span.days * _DAY + span.seconds + Fraction(span.microseconds, 10**6)
    return seconds


def _days(
    source: Source, dates: Mapping[str, str], lines: Stamps, anchored: bool
) -> dict[str, int]:
    """The day number of each date. `dates` gives a stamp that holds it."""
    if all(not date or is_integer(date) for date in dates) and max(map(len, dates)) < 6:
        return {date: int(date or 0) for date in dates}
    readings = []
    for form in _DATE_FORMATS:
        reading: dict[str, int] = {}
        with contextlib.suppress(ValueError):
            for date in dates:
                # The month does not come first with dots, nor a short year without hyphens.
                if (form[:2] == "%m" and "." in date) or (form[:2] == "%y" and "-" not in date):
                    break
                words = " ".join(re.split(r"[-/., ]+", date))
                reading[date] = datetime.strptime(words, form).toordinal()
        readings.append(reading)
    best = max(readings, key=len)
    first = next(iter(dates))
    for date, stamp in dates.items():
        if date not in best:
            raise _unreadable(source, stamp, lines[stamp])
        # Only differences matter, so one day's contacts are the same in either order.
        for other in readings:
            if len(other) == len(best) and other[date] - best[date] != (
                0 if anchored else other[first] - best[first]
            ):
                raise source.error(
                    f"{shown(stamp)} may have the day or the month first; describe it with "
                    f"{option('date_format')}, as in '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'",
                    lines[stamp],
                )
    return best


def _clock_seconds(clock: re.Match[str]) -> Instant:
    hours, minutes, seconds, half, zone = clock.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    total = hour * 3600 + int(minutes) * 60
    if zone[:1] in ("+", "-"):
        shift = int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
        total -= shift if zone[0] == "+" else -shift
    return total + (Fraction(seconds.replace(",", ".")) if seconds[2:] else int(seconds or 0))
