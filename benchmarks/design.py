"""Design rain between gauges, and the rarity of storms: python benchmarks/design.py [STUDY ...]

XTAIL_TEST_DATA names the folder with the real records. The studies are:

left_out  Each gauge in turn is left out, and its 10-year level is kriged from the others.
rated     The storms of each record that are rated T years or more, against the years over T.
inverse   How well return_period inverts return_level and areal.
speed     The time of a question about three points, by the size of the network.
"""

import sys
import time
import warnings

import numpy as np
import shapely
from records import DAILY, HOURLY, record
from scipy.signal import find_peaks

import xtail
from xtail.results.places.covariance import with_covariance

NETWORKS = ("Victoria", "Trentino", "Germany", "Ceará", "Florida", "Franconia")
PERIODS = np.array([1, 2, 5, 10, 20])


def fitted(name):
    return record(name).tail.fit_risk(duration="24h" if name in HOURLY else None)


def left_out():
    """The other gauges keep their tails, whose pooled shape has seen the one that is left out."""
    print("network     gauges  nearest  kriged  ratio  in the interval")
    everywhere = []
    for name in NETWORKS:
        model = fitted(name)
        levels = model.tail.return_level(10)["amount"].dropna("station")
        rows = []
        for place, own in enumerate(levels):
            point = {"lon": float(own["lon"]), "lat": float(own["lat"])}
            others = with_covariance(model.drop_sel(station=own["station"].item()))
            found = others.tail.return_level(10, sites=[point]).isel(site=0)
            rest = levels.drop_isel(station=place)
            east = (rest["lon"] - point["lon"]) * np.cos(np.radians(point["lat"]))
            nearest = rest[int(np.hypot(east, rest["lat"] - point["lat"]).argmin("station"))]
            errors = [abs(np.log(float(one / own))) for one in (nearest, found["amount"])]
            rows.append([*errors, bool(found["amount_lower"] <= own <= found["amount_upper"])])
        everywhere.append(np.array(rows))
        _print_errors(name, len(rows), everywhere[-1].mean(axis=0))
    gauges = np.concatenate(everywhere)
    _print_errors("all gauges", len(gauges), gauges.mean(axis=0))
    _print_errors("by network", len(gauges), np.mean([one.mean(axis=0) for one in everywhere], 0))


def _print_errors(name, count, means):
    nearest, kriged, held = means
    print(f"{name:11} {count:6} {nearest:8.1%} {kriged:7.1%} {kriged / nearest:6.2f} {held:16.0%}")


def rated():
    print("record      duration  storms rated T or more, over those due, for T =", *PERIODS)
    for name in (*DAILY, *HOURLY):
        rain = record(name)
        for duration, steps in (
            (("1h", 1), ("24h", 24)) if name in HOURLY else (("1D", 1), ("3D", 3))
        ):
            model = rain.tail.fit_risk(duration=duration)
            periods = model.tail.return_period(rain)["return_period"]
            series = periods.transpose("time", ...).values.reshape(periods.sizes["time"], -1).T
            apart = steps + 1 + (24 if name in HOURLY else 1)
            peaks = np.concatenate([_peaks(one, apart) for one in np.nan_to_num(series)])
            years = np.count_nonzero(~np.isnan(series)) / float(model["steps_per_year"])
            ratios = (peaks[:, None] >= PERIODS).sum(axis=0) * PERIODS / years
            print(f"{name:11} {duration:9}", *(f"{ratio:5.2f}" for ratio in ratios))


def _peaks(series, apart):
    return series[find_peaks(series, height=PERIODS[0], distance=apart)[0]]


def inverse():
    print("network     largest error of the period: at gauges, a point, a small and a large basin")
    periods = [2, 3, 10, 30, 100, 1000]
    for name in NETWORKS:
        model = fitted(name)
        lon, lat = float(model["lon"].median()), float(model["lat"].median())
        sites, errors = [{"lon": lon, "lat": lat}], []
        questions = [
            (model.tail.return_level(periods), {}),
            (model.tail.return_level(periods, sites=sites), {"sites": sites}),
        ]
        for radius in (0.03, float(model["lat"].std())):
            basin = shapely.Point(lon, lat).buffer(radius)
            questions.append(
                (model.tail.areal(basin, return_period=periods), {"catchments": basin})
            )
        for levels, where in questions:
            found = model.tail.return_period(levels["amount"], **where)
            errors.append(
                float(abs(found["return_period"] / found["input_return_period"] - 1).max())
            )
        print(f"{name:11}", *(f"{error:6.2%}" for error in errors))


def speed():
    print("gauges  seconds: return_level, return_period, joint_exceedance")
    towns = [{"x": 200 + 40 * number, "y": 250} for number in range(3)]
    for count in (300, 3000):
        sites = np.random.default_rng(0).uniform(0, 500, (count, 2))
        truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
        tail = xtail.simulate_process("gaussian", sites, 3653, **truth).tail.fit_risk().tail
        seconds = [
            _seconds(tail.return_level, [10, 100], sites=towns),
            _seconds(tail.return_period, 80, sites=towns),
            _seconds(tail.joint_exceedance, towns, amount=50),
        ]
        print(f"{count:6}", *(f"{one:6.2f}" for one in seconds))


def _seconds(call, *arguments, **keywords):
    call(*arguments, **keywords)
    start = time.process_time()
    call(*arguments, **keywords)
    return time.process_time() - start


STUDIES = {study.__name__: study for study in (left_out, rated, inverse, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", xtail.XtailWarning)
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
