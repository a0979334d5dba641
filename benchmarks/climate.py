"""Covariates, two variables and lags: python benchmarks/climate.py STUDY

`real` reads the folder that XTAIL_TEST_DATA names. `globe` needs about 16 bytes of scratch disk
for each cell and day, which is 18 GB at its default size.
"""

import argparse
import os
import time
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr
from globe import measured
from rain import lazy_rain, with_gaps
from rain import rain as gridded_rain
from records import DAILY, record
from scipy.signal import lfilter
from scipy.special import ndtr
from scipy.stats import genpareto

import xtail
from xtail.engine.tiles import Tiles
from xtail.options import Options
from xtail.record.record import Record

GAUGES, YEARS, SIDE_KM, BETA_KM, DEGREES = 20, 60, 200, 200, 1.3
WET_SHARE = 0.4
DATES = xr.date_range("1961-01-01", f"{1960 + YEARS}-12-31")
HALVING = np.log(0.5) / DEGREES


def warming(rng):
    """A steady rise, with the ups and downs of single years."""
    degrees = np.linspace(0, DEGREES, YEARS) + 0.1 * rng.standard_normal(YEARS)
    coords = {"year": np.unique(DATES.year)}
    return xr.DataArray(degrees, coords, name="warming", attrs={"units": "K"})


def normal_fields(points, rng, persistence=0.3, log_stretch=None):
    """(day, gauge), with the correlation exp(−h/β). `log_stretch` changes β by the year."""
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    shocks = rng.standard_normal((len(DATES), len(points)))
    for number, year in enumerate(np.unique(DATES.year)):
        beta = BETA_KM * (1 if log_stretch is None else np.exp(log_stretch[number]))
        days = DATES.year == year
        shocks[days] = shocks[days] @ np.linalg.cholesky(np.exp(-distance / beta)).T
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


def in_mm(normals):
    return genpareto(0.1, scale=7).isf(np.minimum(ndtr(-normals) / WET_SHARE, 1))


def at_gauges(points, **variables):
    coords = {axis: ("station", points[:, i], {"units": "km"}) for i, axis in enumerate("xy")}
    fields = {name: (("time", "station"), values) for name, values in variables.items()}
    data = xr.Dataset(fields, coords | {"time": DATES})
    data["pr"].attrs["units"] = "mm"
    return data


def changing_rain(rng, degrees, growth=0.0, range_slope=0.0):
    """Amounts grow by exp(growth × x), and the range by exp(range_slope × x)."""
    points = rng.uniform(0, SIDE_KM, (GAUGES, 2))
    amounts = in_mm(normal_fields(points, rng, log_stretch=range_slope * degrees.values))
    amounts *= np.exp(growth * degrees.sel(year=DATES.year.values).values)[:, None]
    return at_gauges(points, pr=amounts.round(1))


def half_of_the_years(data, rng):
    """Each gauge keeps 30 years of its own."""
    steps, starts = np.arange(len(DATES))[:, None], rng.integers(len(DATES) // 2, size=GAUGES)
    return data.where((steps >= starts) & (steps < starts + len(DATES) // 2))


def table(*headings):
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def slope(arguments):
    """How often `range_slope` is found where it is, and where it is not."""
    cases = {
        "Amounts grow by 20% a degree": (np.log(1.2), 0.0, False),
        "The range halves": (0.0, HALVING, False),
        "Both, and each gauge has 30 of the years": (np.log(1.2), HALVING, True),
    }
    table("Case", "True slope", "Mean", "Spread", "Mean error", "Covered", "Found")
    for seed, (name, (growth, truth, has_gaps)) in enumerate(cases.items()):
        rng, found = np.random.default_rng(seed), []
        for _ in range(arguments.samples):
            degrees = warming(rng)
            data = changing_rain(rng, degrees, growth, truth)
            data = half_of_the_years(data, rng) if has_gaps else data
            fit = data.tail.fit_spatial(covariate=degrees)
            found.append([fit[f"range_slope{end}"] for end in ("", "_se", "_lower", "_upper")])
        value, error, lower, upper = np.array(found).T
        numbers = truth, value.mean(), value.std(), error.mean()
        shares = ((lower < truth) & (truth < upper)).mean(), ((lower > 0) | (upper < 0)).mean()
        row(name, *(f"{x:.3f}" for x in numbers), *(f"{x:.0%}" for x in shares))


def slope_time(arguments):
    """The CPU time of `fit_spatial` with a covariate and without."""
    rng = np.random.default_rng(0)
    grid = gridded_rain((48, 48), 10_957)
    cases = {
        "20 gauges, 60 years": changing_rain(rng, warming(rng)),
        "2,304 cells, 30 years": grid,
        "The same, a fifth missing": with_gaps(grid),
    }
    table("Data", "Without (s)", "With (s)", "Ratio")
    for name, data in cases.items():
        seconds = np.empty((arguments.repeats, 2))
        for repeat, place in np.ndindex(seconds.shape):
            start = time.process_time()
            data.tail.fit_spatial(covariate=(None, "time")[place])
            seconds[repeat, place] = time.process_time() - start
        plain, followed = seconds.min(axis=0)
        row(name, f"{plain:.2f}", f"{followed:.2f}", f"{followed / plain:.2f}")


@dataclass(frozen=True)
class Weather:
    """How rain and wind are made."""

    likeness: float = 0.0
    """Their correlation, as normal variables."""
    season: float = 0.0
    """The swing of both through the year, in standard deviations."""
    persistence: tuple[float, float] = (0.3, 0.6)
    lag: int = 0
    step: float = 0.1
    """To which the wind is rounded, in m/s."""

    def made(self, rng):
        points = rng.uniform(0, SIDE_KM, (GAUGES, 2))
        first, second = (normal_fields(points, rng, one) for one in self.persistence)
        shared = self.likeness * np.roll(first, self.lag, axis=0)
        second = shared + np.sqrt(1 - self.likeness**2) * second
        cycle = self.season * np.cos(2 * np.pi * DATES.day_of_year.values / 365.25)[:, None]
        wind = 6 * np.sqrt(-np.log(ndtr(-second - cycle)))
        rain = in_mm(first + cycle).round(1)
        return at_gauges(points, pr=rain, wind=self.step * (wind / self.step).round())


def false_maps(arguments):
    """How often unrelated variables give a map with a significant site."""
    cases = {
        "Unrelated": Weather(),
        "A shared season": Weather(season=1.0),
        "The same, and both last for days": Weather(season=1.0, persistence=(0.8, 0.9)),
        "A shared season, and wind in whole m/s": Weather(season=1.0, step=1.0),
    }
    table("Case", "Maps with a significant site", "Mean season_factor", "Mean ratio")
    for seed, (name, weather) in enumerate(cases.items()):
        rng = np.random.default_rng(seed)
        maps = [weather.made(rng).tail.compound("pr", "wind") for _ in range(arguments.samples)]
        share = np.mean([one.significant.any() for one in maps])
        means = (np.mean([one[key] for one in maps]) for key in ("season_factor", "ratio"))
        row(name, f"{share:.0%}", *(f"{mean:.2f}" for mean in means))


def true_maps(arguments):
    """`compound` against `fit_pair`, and against the θ of all samples together."""
    table("Correlation", "Largest gap to fit_pair", "Sites significant", "θ", "Covered")
    for seed, likeness in enumerate((0.2, 0.4, 0.7)):
        rng, maps, gap = np.random.default_rng(seed), [], 0.0
        for sample in range(arguments.samples):
            data = Weather(likeness).made(rng)
            maps.append(data.tail.compound("pr", "wind"))
            for site in range(GAUGES if sample < 3 else 0):
                pair = xtail.fit_pair(data.pr[:, site], data.wind[:, site])
                gap = max(gap, *(abs(float(pair[n] - maps[-1][n][site])) for n in ("theta", "eta")))
        both = xr.concat([one.reset_coords(drop=True) for one in maps], "sample")
        theta = float(both.theta.mean())
        covered = float(((both.theta_lower < theta) & (theta < both.theta_upper)).mean())
        found = float(both.significant.mean())
        row(str(likeness), f"{gap:.1g}", f"{found:.0%}", f"{theta:.3f}", f"{covered:.0%}")


def lags(arguments):
    """How often a planted lag has the highest η, among those from −3 to 3."""
    rng, tried, shares = np.random.default_rng(0), list(range(-3, 4)), []
    for _ in range(arguments.samples):
        data = Weather(likeness=0.5, lag=2).made(rng)
        by_wind = data.tail.compound("pr", "wind", lag=tried).eta.idxmax("lag") == 2
        # Storms reach the eastern half a day after the western.
        is_east = data.x > data.x.median()
        moving = xr.where(is_east, data.pr.shift(time=1), data.pr).T.rename("pr")
        west = {"station": int(data.x.argmin("station"))}
        field = moving.assign_coords(station=range(GAUGES)).tail.reference_field(
            site=west, lag=tried
        )
        shares.append([by_wind.mean(), (field.eta.idxmax("lag") == is_east.values).mean()])
    print(
        "Sites with the planted lag: compound {:.1%}, reference_field {:.1%}".format(
            *np.mean(shares, axis=0)
        )
    )


def globe(arguments):
    """`compound` on a large grid, against reading and ranking both of its variables."""

    def weather(cells, years):
        data = lazy_rain(cells, years)
        noise = data.pr.data.map_blocks(gusts, meta=data.pr.data._meta)
        return data.assign(wind=(data.pr.dims, noise, {"units": "m s-1"}))

    weather(1200, 2).tail.compound("pr", "wind")
    data, options = weather(arguments.cells, arguments.years), Options(scratch=arguments.scratch)
    with measured() as whole:
        result = data.tail.compound("pr", "wind", scratch=arguments.scratch)
    with measured() as ranking:
        for name in ("pr", "wind"):
            with Tiles(Record.of(data, name, options)).ranked(keep_ranks=False):
                pass
    print(
        f"{result.eta.size:,} cells, {data.sizes['time']:,} days: {whole['wall']:.0f} s, "
        f"{whole['cpu']:.0f} s of CPU, {whole['peak']:.2f} GB at the peak. Reading and ranking "
        f"both: {ranking['wall']:.0f} s, {ranking['cpu']:.0f} s of CPU. Ratios: "
        f"{whole['wall'] / ranking['wall']:.2f} and {whole['cpu'] / ranking['cpu']:.2f}"
    )


def gusts(rain):
    """Wind that is never calm, and a little stronger in heavy rain."""
    rng = np.random.default_rng(int(rain.sum()))
    return 3 * rng.standard_exponential(rain.shape, np.float32) + np.float32(0.3) * rain


def real(_):
    """The trend of the range in each record of 20 years or more, and ERA5's variables."""
    table("Record", "Years", "Change of the range in a decade")
    for name in DAILY:
        data = record(name)
        years = data.time.dt.year.values[[0, -1]]
        if np.ptp(years) >= 20:
            fit = data.tail.fit_spatial(covariate="time")
            ends = (np.expm1(float(fit[f"range_slope{end}"])) for end in ("", "_lower", "_upper"))
            row(name, "{} to {}".format(*years), "{:+.1%} ({:+.1%} to {:+.1%})".format(*ends))

    era5 = xtail.open_dataset(f"{os.environ['XTAIL_TEST_DATA']}/data/grids/era5-ntoum.nc").load()
    others = {"Low sunshine": -era5.kin, "Low pressure": -era5.press_msl, "Heat": era5.temp_max}
    print()
    table("ERA5 at Ntoum: rain with", "Lag", "Cells significant", "Median η", "Median ratio")
    for name, other in others.items():
        both = era5.tail.compound("precip", other, lag=[-1, 0, 1])
        for lag in both.lag.values:
            one = both.sel(lag=lag)
            medians = (f"{float(one[key].median()):.2f}" for key in ("eta", "ratio"))
            row(name, str(lag), f"{int(one.significant.sum())} of {one.eta.size}", *medians)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    parsers = {}
    for study in (slope, slope_time, false_maps, true_maps, lags, globe, real):
        parsers[study] = studies.add_parser(study.__name__, help=study.__doc__)
        parsers[study].set_defaults(study=study)
    for study, samples in ((slope, 200), (false_maps, 200), (true_maps, 100), (lags, 20)):
        parsers[study].add_argument("--samples", type=int, default=samples)
    parsers[slope_time].add_argument("--repeats", type=int, default=3)
    parsers[globe].add_argument("--cells", type=int, default=100_000)
    parsers[globe].add_argument("--years", type=int, default=30)
    parsers[globe].add_argument("--scratch", help="a folder, if not the temporary one")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", xtail.XtailWarning)
    chosen.study(chosen)
