"""CALIPSO's two ways of writing a time. Values that are no date of this century become NaT."""

import numpy as np

UTC_TIME = "Profile_UTC_Time"
TAI_TIME = "Profile_Time"

_TAI_EPOCH = np.datetime64("1993-01-01", "ns")
_SECOND = np.timedelta64(1, "s")
_LEAP_SECONDS = np.array(
    [
        *("1993-07", "1994-07", "1996-01", "1997-07", "1999-01"),
        *("2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    ],
    "datetime64[ns]",
)
_CENTURY = np.array(["2000", "2100"], "datetime64[ns]")


def from_utc(values: np.ndarray) -> np.ndarray:
    """Decode yymmdd.fraction of the day."""
    valid = (values >= 101) & (values < 991232)
    fraction, date = np.modf(np.where(valid, values, 101))
    # Calendar arithmetic is slow, and a granule has only a date or two.
    dates, which = np.unique(date.astype(np.int64), return_inverse=True)
    year, month, day = dates // 10000, dates // 100 % 100, dates % 100
    months = np.datetime64("2000-01") + (12 * year + month - 1).astype("timedelta64[M]")
    days = months + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    time = days.astype("datetime64[ns]")[which] + _duration(fraction * 86400)
    return np.where(valid & exists[which], time, np.datetime64("NaT", "ns"))


def to_utc(time: np.ndarray) -> np.ndarray:
    days, months = time.astype("datetime64[D]"), time.astype("datetime64[M]")
    year, month = np.divmod((months - np.datetime64("2000-01")).astype(int), 12)
    date = year * 10000 + (month + 1) * 100 + (days - months).astype(int) + 1
    return date + (time - days) / np.timedelta64(1, "D")


def from_tai(seconds: np.ndarray) -> np.ndarray:
    """Decode seconds of atomic time since 1993."""
    first, last = to_tai(_CENTURY)
    valid = (seconds >= first) & (seconds < last)
    leaps = np.searchsorted(to_tai(_LEAP_SECONDS), seconds, "right")
    time = _TAI_EPOCH + _duration(np.where(valid, seconds - leaps, 0))
    return np.where(valid, time, np.datetime64("NaT", "ns"))


def to_tai(time: np.ndarray) -> np.ndarray:
    return (time - _TAI_EPOCH) / _SECOND + np.searchsorted(_LEAP_SECONDS, time, "right")


def _duration(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e6).astype(np.int64).astype("timedelta64[us]")
