"""fit_risk against real rain and against a known truth: python benchmarks/risk.py STUDY

The studies on real records read them from the folder that XTAIL_TEST_DATA names.
"""

import argparse
import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from rain import lazy_rain, rain
from records import DAILY, record
from scipy.spatial.distance import cdist
from scipy.special import kl_div
from scipy.stats import rankdata

import xtail
from xtail.results.fitted import read_risk_fit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import known_rain as known
from support.fading_rain import FadingRain, chi_by_distance, wet_season

PERIODS = np.array([1, 2, 5, 10])


def halves(data):
    """The odd years, and the even ones."""
    odd = data.time.dt.year.values % 2 == 1
    return data.isel(time=odd), data.isel(time=~odd)


def error_factor(fit, data):
    return float(fit.tail.validate(data).error_factor)


def by_level(check):
    """Expected over observed, as a geometric mean of the events that were seen often enough."""
    ratios = check.expected_over_observed.where(check.days >= 10)
    return np.exp(np.log(ratios).mean("event_kind")).values


def joint():
    """Error factors on the daily records, and how often their pairs pass rare levels together."""
    print("record, fit_risk, odd years checked on even, a record simulated from the model")
    rows = []
    for name in DAILY:
        data = record(name)
        model, (odd, even) = data.tail.fit_risk(), halves(data)
        twin = twin_of(model, data)
        rows.append(
            [
                error_factor(model, data),
                error_factor(odd.tail.fit_risk(), even),
                error_factor(twin.tail.fit_risk(), twin),
            ]
        )
        print(name, np.round(rows[-1], 3), flush=True)
    print("mean", np.mean(rows, axis=0).round(3), "worst", np.max(rows, axis=0).round(3))


def pairs(most=60):
    """Predicted over counted joint exceedances of all pairs, by level."""
    print("record: at p = 0.03, p = 0.01, the 1-year level and the 3-year level")
    rows = []
    for name in DAILY:
        data = record(name)
        model, rng = data.tail.fit_risk(), np.random.default_rng(0)
        values = values_of(data, model)
        sites = np.sort(rng.permutation(distinct_sites(values, 0.3))[:most])
        (group,) = read_risk_fit(model, "pairs").groups()
        process, values = group.process(sites), values[:, sites]
        valid = np.isfinite(values)
        jittered = np.where(valid, values, -1) + 1e-4 * rng.random(values.shape)
        chances = (rankdata(-jittered, axis=0) - 0.5) / valid.sum(axis=0)
        common, others = valid.T @ valid.astype(float), ~np.eye(len(sites), dtype=bool)
        rows.append([])
        for p in (0.03, 0.01, *group.storms().site_chance([1, 3])):
            above = (chances < p).astype(float)
            own = above.sum(axis=0)[None] / valid.sum(axis=0)
            both = np.vstack([process.both_exceed(site, own) for site in range(len(sites))])
            rows[-1].append((both * common)[others].sum() / (above.T @ above)[others].sum())
        print(name, np.round(rows[-1], 2), flush=True)
    print("mean", np.mean(rows, axis=0).round(3))


def monsoon():
    """Fitted over counted χ at p = 0.01, on 150 gauges across 2,500 km over 30 years."""
    points = np.random.default_rng(0).random((150, 2)) * [2500, 500]
    edges = np.array([0, 50, 100, 200, 400, 800, 1200, 1800, 3000])
    print("up to km", edges[1:])
    for name, opposite in (("one monsoon", False), ("opposite monsoons", points[:, 0] > 1250)):
        truth = FadingRain(points, wet_season(1.0, opposite), beta=150, shower_beta=20)
        data = truth.record(30)
        counted, distances, classes = chi_by_distance(data, points, 0.01, edges)
        chi = data.tail.fit_risk().tail.curve(distances).chi.values
        ratios = np.bincount(classes, chi) / np.bincount(classes) / counted
        print(f"{name}: counted {counted.round(4)}, fitted over that {ratios.round(2)}")


def spatial():
    """The same for fit_spatial(), and how each fit predicts the widest events."""
    print("record, error factor; half of all sites at p = 0.03: fit_spatial, fit_risk")
    for name in DAILY:
        data = record(name)
        fits = data.tail.fit_spatial(), data.tail.fit_risk()
        checks = [fit.tail.validate(data) for fit in fits]
        wide = [float(check.expected_over_observed[-1, 0]) for check in checks]
        print(f"{name}, {float(checks[0].error_factor):.2f}; {np.round(wide, 2)}", flush=True)


def values_of(data, model):
    """(time, site), in mm."""
    values = data[xtail.describe(data).variable].transpose("time", *model.site_index.dims)
    return values.values.reshape(data.sizes["time"], -1).astype(float)


def twin_of(model, data):
    """Independent days from the model, with the record's sites, dates and gaps."""
    given = data[xtail.describe(data).variable].transpose("time", *model.site_index.dims)
    drawn = model.tail.simulate(data.sizes["time"], seed=0).pr.values
    return given.copy(data=np.where(given.isnull(), np.nan, drawn)).assign_attrs(units="mm")


def record_levels(series, model, periods):
    """The amounts that the record's storms pass once in so many years."""
    step_days = float(365.25 / model.steps_per_year) if model.steps_per_year > 366 else 1
    pause = round(float(model.duration) / 24 / step_days + 1 / step_days)
    years = np.isfinite(series).sum() / float(model.steps_per_year)
    # A storm's peak is the largest value within a pause on either side.
    padded = np.pad(np.nan_to_num(series), pause)
    near = np.lib.stride_tricks.sliding_window_view(padded, 2 * pause + 1)
    peaks = np.sort(series[(near.argmax(axis=1) == pause) & (series > 0)])[::-1]
    return np.interp(years / periods, np.arange(len(peaks)) + 0.5, peaks)


def hourly():
    """Franconia: error factors by duration, and return levels against the record's."""
    data = record("Franconia")
    for duration in ("1h", "3h", "6h", "12h", "24h"):
        model = data.tail.fit_risk(duration=duration)
        check, hours = model.tail.validate(data), int(duration[:-1])
        sums = values_of(data.rolling(time=hours).sum(), model)
        seen = np.mean([record_levels(series, model, PERIODS[:3]) for series in sums.T], axis=0)
        levels = model.tail.return_level(PERIODS[:3]).amount.mean(model.site_index.dims).values
        print(
            f"{duration}: error factor {float(check.error_factor):.2f}, by level "
            f"{by_level(check).round(2)}; "
            f"1-, 2- and 5-year amounts over the record's {(levels / seen).round(3)}"
        )


def neighbours(model, candidates, centre, count):
    points = np.column_stack(
        [
            model[name].broadcast_like(model.site_index).values.ravel()
            for name in position_names(model)
        ]
    )
    points[:, 0] *= np.cos(np.radians(np.nanmean(points[:, 1])))
    return candidates[cdist(points[[centre]], points[candidates])[0].argsort(kind="stable")[:count]]


def position_names(model):
    roles = {
        role: name
        for name, one in model.coords.items()
        for role in one.attrs.get("xtail_role", "").split()
    }
    return roles["lon"], roles["lat"]


def distinct_sites(values, share):
    """Those with over a share of the fullest site's values, and one of any copies."""
    counts = np.isfinite(values).sum(axis=0)
    first = np.unique(np.nan_to_num(values), axis=1, return_index=True)[1]
    return np.sort(first[counts[first] > share * counts.max()])


def local():
    """The deviance of trios of near sites, over that of the model without site factors."""
    ratios = []
    for name in DAILY:
        deviance = trio_deviances(record(name))
        ratios.append(deviance[1] / deviance[0])
        print(f"{name}: {deviance.round()}, {ratios[-1]:.2f}", flush=True)
    print(f"mean {np.mean(ratios):.3f}")
    uniform = []
    for seed in range(8):
        data = known.known_rain(30, seed)
        degrees = {"lon": data.x.variable / 111, "lat": data.y.variable / 111}
        degrees = {name: ("station", values.values) for name, values in degrees.items()}
        deviance = trio_deviances(data.drop_vars(["x", "y"]).assign_coords(degrees), 20)
        uniform.append(deviance[1] / deviance[0])
    print(f"uniform simulated rain: {np.round(uniform, 2)}, mean {np.mean(uniform):.3f}")


def trio_deviances(data, trios=60):
    """In the even years, of fits to the odd ones: without site factors, and with them."""
    odd, even = halves(data)
    models = [odd.tail.fit_risk(local=False), odd.tail.fit_risk()]
    groups = [next(read_risk_fit(model, "local").groups()) for model in models]
    values, rng = values_of(even, models[0]), np.random.default_rng(0)
    sites = np.intersect1d(
        distinct_sites(values, 0.3), distinct_sites(values_of(odd, models[0]), 0.3)
    )
    tails = np.array([0.03, 0.01])
    levels = np.nanquantile(np.where(np.isnan(values).all(0), 0, values), 1 - tails, axis=0)
    above, deviance = values[None] > levels[:, None], np.zeros(2)
    for centre in rng.choice(sites, trios):
        trio = [centre, *rng.choice(neighbours(models[0], sites, centre, 13)[1:], 2, False)]
        common = np.isfinite(values[:, trio]).all(axis=1)
        seen = above[:, :, trio].all(axis=2).sum(axis=1)
        # Against the trio's own exceedances, so that the luck of wet years drops out.
        exposure = above[:, common][:, :, trio].sum(axis=1).mean(axis=1) / tails
        for number, group in enumerate(groups):
            chance = group.process(np.array(trio)).chance_of_at_least(3, tails, 0, runs=1)[0]
            deviance[number] += 2 * kl_div(seen, exposure * chance).sum()
    return deviance


def catchments(count=6):
    """The mean of ten neighbouring sites at 1 to 10 years, against the record's."""
    for days in (1, 3):
        errors = []
        for name in DAILY:
            data = record(name)
            model, rng = data.tail.fit_risk(duration=f"{days}D"), np.random.default_rng(0)
            values = values_of(data, model)
            values = xr.DataArray(values).rolling(dim_0=days).sum().values
            values[1:][np.diff(data.time.values) > np.timedelta64(36, "h")] = np.nan
            sites, ratios = distinct_sites(values, 0.7), []
            for centre in rng.choice(sites, count, replace=False):
                ten = neighbours(model, sites, centre, 10)
                weights = 0.1 * model.site_index.isin(ten)
                seen = record_levels(values[:, ten].mean(axis=1), model, PERIODS)
                ratios.append(model.tail.areal(weights, return_period=PERIODS).amount.values / seen)
            errors.append(
                [np.abs(np.mean(ratios, axis=0) - 1).mean(), np.abs(np.subtract(ratios, 1)).mean()]
            )
            print(
                f"{days} day, {name}: model over record {np.mean(ratios, axis=0).round(3)}",
                flush=True,
            )
        by_record, by_catchment = np.mean(errors, axis=0)
        print(f"{days} day: mean error {by_record:.1%} a record, {by_catchment:.1%} a catchment")


def coverage(samples=200):
    """How often the 95% intervals hold the truth, in 30 years at 30 gauges."""
    trio, matrix = [0, 1, 2], known.correlation()[:3, :3]
    fading, towns = FadingRain(wetness=wet_season(0.4)), [{"station": f"S{i}"} for i in trio]
    designs = {
        "Gaussian rain whose storms last": (
            partial(known.known_rain, 30),
            partial(known.all_exceed, matrix),
            known.chance_of_period,
        ),
        "rain that fades, with a season": (
            partial(fading.record, 30),
            partial(fading.all_exceed, trio),
            fading.chance_of_period,
        ),
    }
    for design, (drawn, all_exceed, chance_of_period) in designs.items():
        truth = {
            "three sites at 10 years": all_exceed(chance_of_period(10)),
            "three sites at 60 mm": all_exceed(known.chance_of_amount(60)),
            "10-year level": known.amount_of_chance(chance_of_period(10)),
            "100-year level": known.amount_of_chance(chance_of_period(100)),
        }
        held = []
        for seed in range(samples):
            model = drawn(seed).tail.fit_risk()
            levels = model.tail.return_level([10, 100])
            answers = [
                (model.tail.joint_exceedance(towns, return_period=10), "probability"),
                (model.tail.joint_exceedance(towns, amount=60), "probability"),
                *((levels.isel(return_period=i), "amount") for i in range(2)),
            ]
            held.append(
                [
                    float(((one[f"{name}_lower"] <= true) & (true <= one[f"{name}_upper"])).mean())
                    for (one, name), true in zip(answers, truth.values(), strict=True)
                ]
            )
        for name, share in zip(truth, np.mean(held, axis=0), strict=True):
            print(f"{design}, {name}: {share:.1%} of {samples}", flush=True)


def fastest(call, runs=3):
    """CPU seconds, after one run that is not timed."""
    call()
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return min(seconds)


def cost():
    """CPU time on 2,304 cells over 30 years, against np.quantile."""
    data = rain((48, 48), 10_957)
    data.pr.attrs["units"] = "mm"
    unit = fastest(partial(np.quantile, data.pr.values, 0.99, axis=0))
    print(f"np.quantile: {unit:.2f} s")
    with dask.config.set(scheduler="synchronous"):
        for options in ({}, {"local": False, "anisotropy": False}):
            seconds = fastest(partial(data.tail.fit_risk, **options))
            print(f"fit_risk({options}): {seconds:.2f} s, {seconds / unit:.1f} times")
    model, cells = data.tail.fit_risk(), [{"site_index": site} for site in (100, 160, 400)]
    for question in ({"return_period": 10}, {"amount": 50}, {"amount": 50, "how": 2}):
        seconds = fastest(partial(model.tail.joint_exceedance, cells, **question))
        print(f"three sites, {question}: {seconds:.2f} s")


def memory():
    """100,000 cells over 30 years, made a few days at a time."""
    start = time.perf_counter()
    model = lazy_rain().tail.fit_risk()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.perf_counter() - start:.0f} s, {peak:.2f} GB")
    cells = [{"site_index": site} for site in (100, 103, 1100)]
    print(f"three sites: {fastest(partial(model.tail.joint_exceedance, cells, amount=50)):.2f} s")


if __name__ == "__main__":
    studies = {
        one.__name__: one
        for one in (
            joint,
            pairs,
            monsoon,
            spatial,
            hourly,
            local,
            catchments,
            coverage,
            cost,
            memory,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    warnings.simplefilter("ignore", xtail.XtailWarning)
    studies[parser.parse_args().study]()
