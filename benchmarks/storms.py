"""Storm counts, levels of long sums and tables of durations: python benchmarks/storms.py STUDY

The studies on real records read them from the folder that XTAIL_TEST_DATA names.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from rain import rain
from records import DAILY, HOURLY, record
from risk import PERIODS, distinct_sites, fastest, neighbours, record_levels, values_of
from scipy.stats import rankdata

import xtail
from xtail.results.fitted import read_risk_fit

UNIFORM = {"local": False, "anisotropy": False}
"""Storms and tails do not depend on these, and the fits are quicker without them."""


def sums_of(data, model, days):
    """(day, site) running sums on an unbroken axis, with NaN in the gaps."""
    values = values_of(data, model)
    day = np.rint((data.time - data.time[0]).dt.total_seconds().values / 86400).astype(int)
    whole = np.full((day[-1] + 1, values.shape[1]), np.nan)
    whole[day] = values
    return xr.DataArray(whole).rolling(dim_0=days).sum().values.round(3)


def count_storms(hit, days):
    steps = np.flatnonzero(hit)
    return np.count_nonzero(np.diff(steps, prepend=-days - 2) > days + 1)


def counts(sets=20):
    """Storms that hit any of several sites, from the record's own share of such days."""
    print("days, record: model over count for 10 sites and for all, at 1 and 5 years; one site")
    for days in (1, 3, 10):
        errors, with_one_index, common = [], [], []
        for name in DAILY:
            data, rng = record(name), np.random.default_rng(0)
            model = data.tail.fit_risk(duration=f"{days}D", **UNIFORM)
            storms = next(read_risk_fit(model, "counts").groups()).storms()
            sums = sums_of(data, model, days)
            sums = sums[:, distinct_sites(sums, 0.5)]
            chances = rankdata(-sums, axis=0, nan_policy="omit") / np.isfinite(sums).sum(axis=0)
            n_sites, ratios, flat = sums.shape[1], [], []
            tens = [rng.choice(n_sites, 10, replace=False) for _ in range(sets)]
            for chosen in (tens, [np.arange(n_sites)]):
                for p in storms.site_chance([1, 5]):
                    totals = np.sum([storm_row(storms, chances[:, s], p, days) for s in chosen], 0)
                    ratios.append(totals[0] / totals[1])
                    flat.append(totals[2] * float(model.extremal_index) / totals[1])
            singles = [
                np.sum([storm_row(storms, one[:, None], p, days) for one in chances.T], axis=0)
                for p in (0.03, 0.1)
            ]
            common.append([row[0] / row[1] for row in singles])
            errors.append(ratios)
            with_one_index.append(flat)
            print(days, name, np.round(ratios, 2), np.round(common[-1], 2), flush=True)
        print(
            f"{days} days: error factor {error_factor(errors):.3f}, and with one index "
            f"{error_factor(with_one_index):.3f}; one site at p = 0.03 and 0.1 "
            f"{error_factor(common):.3f}"
        )


def storm_row(storms, chances, p, days):
    """The storms that the model expects, those counted, and the days that are hit."""
    seen = np.isfinite(chances).mean(axis=1) >= 0.5
    hit = (chances <= p).any(axis=1) & seen
    expected = storms.per_year(hit.sum() / seen.sum(), p) * seen.sum() / storms.steps_per_year
    return expected, count_storms(hit, days), hit.sum()


def error_factor(ratios):
    return np.exp(np.abs(np.log(ratios)).mean())


def levels():
    """The sites' 1-, 2-, 5- and 10-year levels over those of the record's own storms."""
    for days in (1, 3, 10, 30):
        ratios = []
        for name in DAILY:
            data = record(name)
            model = data.tail.fit_risk(duration=f"{days}D", **UNIFORM)
            sums = sums_of(data, model, days)
            sites = distinct_sites(sums, 0.7)
            periods = PERIODS[float(model.n_years) + 0.1 >= 2 * PERIODS]
            # A record of one season has fewer sums in a year than days.
            whole = np.isfinite(sums).any(axis=1).sum() / float(
                model.n_years * model.steps_per_year
            )
            seen = np.array(
                [record_levels(one, model, periods * whole) for one in sums[:, sites].T]
            )
            found = model.tail.return_level(periods).amount.values.reshape(len(periods), -1)
            row = np.full(len(PERIODS), np.nan)
            row[: len(periods)] = np.nanmean(found[:, sites] / seen.T, axis=1)
            ratios.append(row)
            print(days, name, row.round(3), flush=True)
        print(
            f"{days} days: mean {np.nanmean(ratios, axis=0).round(3)}, "
            f"mean error of a record {np.nanmean(np.abs(np.subtract(ratios, 1))):.1%}"
        )


def durations_of(name):
    return ["1h", "3h", "6h", "12h", "24h"] if name in HOURLY else ["1D", "2D", "3D", "4D", "5D"]


def order(names=DAILY | HOURLY):
    """Each duration answers alone, so that only the fit can keep them in order."""
    periods = np.geomspace(1, 1000, 19)
    print("record: falls with duration or period, and the worst, in estimate, lower and upper")
    for name in names:
        data = record(name)
        model = data.tail.fit_risk(duration=durations_of(name))
        fits = [model.sel(duration=hours) for hours in model.duration.values]
        alone = [fit.tail.return_level(periods) for fit in fits]
        print(name, "sites", falls(alone))
        plain = data.tail.fit_risk(duration=durations_of(name)[-1], **UNIFORM)
        raised = alone[-1].amount / plain.tail.return_level(periods).amount - 1
        at = [raised.sel(return_period=years, method="nearest") for years in (1, 10, 100, 1000)]
        print("  longest raised at 1 to 1,000 years:", [f"{float(one.mean()):.1%}" for one in at])
        sites = np.flatnonzero(alone[-1].amount[0].notnull())
        basin = 0.1 * model.site_index.isin(neighbours(model, sites, sites[len(sites) // 2], 10))
        alone = [fit.tail.areal(basin, return_period=periods[::3]) for fit in fits]
        within = [answer.sel(return_period=slice(101)) for answer in alone]
        print("  catchment", falls(alone), "; up to 100 years", falls(within), flush=True)


def falls(answers):
    found = []
    for end in ("", "_lower", "_upper"):
        logs = np.log([answer[f"amount{end}"].values for answer in answers])
        changes = np.concatenate([np.diff(logs, axis=axis).ravel() for axis in (0, 1)])
        found.append(f"{(changes < -1e-12).sum()} ({max(0, -np.nanmin(changes)):.1%})")
    return ", ".join(found)


def cost():
    """CPU time of five durations over that of the shortest, from a file."""
    grid = rain((48, 48), 10_957)
    grid.pr.attrs["units"] = "mm"
    with tempfile.TemporaryDirectory() as folder:
        for name in ("2,304 cells", *DAILY, *HOURLY):
            path = Path(folder, f"{name}.nc")
            (grid if name == "2,304 cells" else record(name)).to_netcdf(path)
            with xtail.open_dataset(path) as opened:
                one, five = (
                    fastest(partial(opened.tail.fit_risk, duration=duration), runs=2)
                    for duration in (durations_of(name)[0], durations_of(name))
                )
            print(f"{name}: {one:.2f} s and {five:.2f} s, {five / one:.1f} times", flush=True)


if __name__ == "__main__":
    studies = {one.__name__: one for one in (counts, levels, order, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    warnings.simplefilter("ignore", xtail.XtailWarning)
    studies[parser.parse_args().study]()
