"""CALIPSO's sun-synchronous orbit, the sun, and the clock on which shots are fired."""

import numpy as np

from caliop.instrument import SHOT_SECONDS, SHOTS_PER_FRAME

INCLINATION = np.radians(98.2)
PERIOD = 16 * 86400 / 233  # s: the track repeats after 233 orbits in 16 days
NODE_HOUR = 13.5  # local mean time at the ascending node
HEIGHT = 705.0  # km
GROUND_SPEED = 6.75  # km s⁻¹

# An ascending node, and the first shot of a frame.
EPOCH = np.datetime64("2006-01-01", "ns")
SHOT = np.timedelta64(round(SHOT_SECONDS * 1e9), "ns")
FRAME = SHOTS_PER_FRAME * SHOT

NIGHT_ZENITH = 95.0  # degrees: twilight counts as day

Time = str | np.datetime64


def frame_at(time: Time) -> int:
    """The number of the 15-shot frame that is being measured at a time."""
    return int((np.datetime64(time, "ns") - EPOCH) // FRAME)


def frame_middle(frame: np.ndarray) -> np.ndarray:
    """The time of each frame's eighth shot, which is that of its 5 km profile."""
    return EPOCH + frame * FRAME + SHOTS_PER_FRAME // 2 * SHOT


def frame_times(start: Time, count: int, step: int = 1) -> np.ndarray:
    """The times of `count` 5 km profiles, taking every `step`-th frame from `start` on."""
    return frame_middle(frame_at(start) + step * np.arange(count))


def distance(time: np.ndarray) -> np.ndarray:
    """Kilometres flown over the ground since the epoch."""
    return GROUND_SPEED * _seconds(time)


def is_ascending(time: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * _seconds(time) / PERIOD) > 0


def position(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude under a circular orbit round a spherical Earth, in degrees."""
    seconds = _seconds(time)
    phase = 2 * np.pi * (seconds / PERIOD % 1)
    from_node = np.degrees(np.arctan2(np.cos(INCLINATION) * np.sin(phase), np.cos(phase)))
    longitude = 15 * (NODE_HOUR - seconds % 86400 / 3600) + from_node
    return (longitude + 180) % 360 - 180, np.degrees(np.arcsin(np.sin(INCLINATION) * np.sin(phase)))


def solar_zenith_angle(time: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """In degrees, from the sun's mean elements and without refraction."""
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    mean_longitude = np.radians(280.460 + 0.9856474 * days)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.438)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = 2 * np.pi * (days % 1) + np.radians(longitude) + mean_longitude - right_ascension
    north = np.radians(latitude)
    cosine = np.sin(north) * np.sin(declination)
    cosine += np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def northern_summer(time: np.ndarray) -> np.ndarray:
    """1 at the end of July and −1 at the end of January."""
    return np.cos(2 * np.pi * (_seconds(time) / 86400 - 210) / 365.25)


def _seconds(time: np.ndarray) -> np.ndarray:
    return (time - EPOCH) / np.timedelta64(1, "s")
