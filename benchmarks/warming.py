"""Amounts that follow a covariate: python benchmarks/warming.py STUDY

`real` reads the folder that XTAIL_TEST_DATA names.
"""

import argparse
import time
import warnings

import numpy as np
from climate import DEGREES, changing_rain, half_of_the_years, row, table, warming
from rain import rain as gridded_rain
from records import DAILY, record
from scipy.special import ndtri
from scipy.stats import genpareto, multivariate_normal

import xtail

GROWTH = np.log(1.07)
LONG_YEARS = 25
QUICK = {"local": False, "anisotropy": False}
ENDS = ("", "_lower", "_upper")


def with_limits(result, name):
    return np.array([result[name + end].values for end in ENDS])


def covers(limits, truth):
    return np.mean((limits[1] <= truth) & (truth <= limits[2]))


def true_level(years):
    """In the first year's climate, were each wet day a storm; see `climate.in_mm`."""
    return 7 * ((0.4 * 365.25 * years) ** 0.1 - 1) / 0.1


def slope(arguments):
    """The slope, and the ratio and level of the 100-year rain, against the truth."""
    cases = {
        "7% a degree": (GROWTH, lambda data, rng: data),
        "No growth": (0.0, lambda data, rng: data),
        "7%, each gauge with half of the years": (GROWTH, half_of_the_years),
        "7%, read to 5 mm": (GROWTH, lambda data, rng: with_step(data, 5)),
    }
    covered = ("slope", "ratio", "level at 2.6 degrees")
    table("Rain", "Samples", "Truth", "Mean", "Spread", "Found", *(f"Covers {c}" for c in covered))
    for number, (name, (growth, spoilt)) in enumerate(cases.items()):
        slopes, ratios, levels = [], [], []
        for sample in range(arguments.samples // (1 if number < 2 else 4)):
            rng = np.random.default_rng([number, sample])
            degrees = warming(rng)
            data = spoilt(changing_rain(rng, degrees, growth), rng)
            model = xtail.fit_risk(data, covariate=degrees, **QUICK)
            found = xtail.return_level(model, 100, at=[0, 2 * DEGREES]).isel(covariate=1)
            slopes.append(with_limits(model, "amount_slope"))
            ratios.append(covers(with_limits(found, "ratio"), np.exp(growth * 2 * DEGREES)))
            truth = true_level(100) * np.exp(growth * 2 * DEGREES)
            levels.append(covers(with_limits(found, "amount"), truth))
        slopes = np.transpose(slopes)
        sizes = (f"{one:.4f}" for one in (growth, slopes[0].mean(), slopes[0].std()))
        shares = 1 - covers(slopes, 0), covers(slopes, growth), np.mean(ratios), np.mean(levels)
        row(name, str(len(ratios)), *sizes, *(f"{share:.1%}" for share in shares))


def with_step(data, mm):
    return data.assign(pr=data["pr"].copy(data=mm * np.rint(data["pr"].values / mm)))


def event(arguments):
    """The ratio of frequencies of 50 mm at two gauges, against that of the true process."""

    shares = []
    for sample in range(arguments.samples // 2):
        rng = np.random.default_rng([9, sample])
        degrees = warming(rng)
        data = changing_rain(rng, degrees, GROWTH)
        places = [{axis: float(data[axis][site]) for axis in "xy"} for site in (0, 1)]
        alike = np.exp(-np.hypot(*(places[0][axis] - places[1][axis] for axis in "xy")) / 200)
        p = 0.4 * genpareto(0.1, scale=7).sf(50 / np.exp(GROWTH * np.array([0, DEGREES])))
        both = multivariate_normal(cov=[[1, alike], [alike, 1]], abseps=1e-10)
        before, after = (both.cdf([level, level]) for level in ndtri(p))
        model = xtail.fit_risk(data, covariate=degrees, **QUICK)
        found = xtail.joint_exceedance(model, places, amount=50, at=[0, DEGREES])
        shares.append(covers(with_limits(found, "ratio")[:, 1], after / before))
    print(f"The interval of the ratio covers the truth in {np.mean(shares):.1%} of {len(shares)}.")


def real(arguments):
    """Each long record's trend, as a plain fit tells it and as covariate="time" fits it."""
    table(
        "Record", "Years", "Plain fit, % a decade", "With the covariate", "10-year rain, last/first"
    )
    for name in DAILY:
        data = record(name)
        plain = xtail.fit_risk(data, **QUICK)
        if plain["n_years"] < LONG_YEARS:
            continue
        model = xtail.fit_risk(data, covariate="time", **QUICK)
        first, last = (float(model[f"covariate_{end}"]) for end in ("lowest", "highest"))
        ratio = xtail.return_level(model, 10, at=[first, last])["ratio"].isel(covariate=1)
        trends = with_limits(plain, "amount_trend"), with_limits(model, "amount_slope")
        told = ("{:+.1f} ({:+.1f} to {:+.1f})".format(*100 * np.expm1(one)) for one in trends)
        over_sites = "{:.2f} (sites {:.2f} to {:.2f})".format(*ratio.quantile([0.5, 0, 1]).values)
        row(name, f"{int(first)}–{int(last)}", *told, over_sites)


def speed(arguments):
    """The time of a fit with a covariate over that of a plain one."""
    rng = np.random.default_rng(0)
    records = {
        "20 gauges, 60 years": changing_rain(rng, warming(rng), GROWTH),
        f"{arguments.side**2:,} cells, 30 years": gridded_rain((arguments.side,) * 2, 10_957),
    }
    table("Record", "Plain", "With a covariate", "Ratio")
    for name, data in records.items():
        times = [min(timed(data, covariate) for _ in range(3)) for covariate in (None, "time")]
        row(name, *(f"{seconds:.2f} s" for seconds in times), f"{times[1] / times[0]:.2f}")


def timed(data, covariate):
    start = time.perf_counter()
    xtail.fit_risk(data, covariate=covariate, units="mm", progress=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    studies = {study.__name__: study for study in (slope, event, real, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--side", type=int, default=100, help="of the grid whose fit is timed")
    given = parser.parse_args()
    warnings.simplefilter("ignore", xtail.XtailWarning)
    studies[given.study](given)
