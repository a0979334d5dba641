"""A network whose rain doubles from west to east, so that its levels are known everywhere."""

from functools import cache

import numpy as np

from support.known_rain import amount_of_chance, chance_of_period, known_rain

DURATIONS = ("1D", "2D", "3D")
TOWNS = [{"x": 60.0, "y": 90.0}, {"x": 150.0, "y": 120.0}]


def wetness(x):
    return 2 ** (np.asarray(x) / 200)


def true_level(x, years):
    return wetness(x) * amount_of_chance(chance_of_period(years))


@cache
def rain():
    record = known_rain(20)
    return record.assign(pr=record.pr.copy(data=record.pr.values * wetness(record.x)))


@cache
def model(**keywords):
    return rain().tail.fit_risk(**keywords)


def position(station):
    return {name: float(rain()[name].sel(station=station)) for name in "xy"}
