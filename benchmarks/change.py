"""How often `difference` finds a change that is or is not there, and what real records give.

The real records are read from the folder that XTAIL_TEST_DATA names, if it is set.
"""

import argparse
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtri

import xtail

SITES, SIDE_KM, BETA_KM = 30, 400, 300
DRY_BELOW = ndtri(0.6)
SMALLER_NETWORK = 18


@dataclass(frozen=True)
class Scenario:
    years: tuple[int, int] = (25, 25)
    later_beta: float = BETA_KM
    growth: float = 1.0
    persistence: float = 0.0
    """The correlation of the latent field from one day to the next."""
    network_grows: bool = False
    likeness: float = 0.0
    """The correlation between the two records, which then have the same dates."""


NO_CHANGE = {
    "Nothing changes": Scenario(),
    "Amounts grow by 30%": Scenario(growth=1.3),
    "Storms last": Scenario(persistence=0.7),
    "The network grows, with gaps": Scenario(network_grows=True),
    "40 years against 10": Scenario(years=(40, 10)),
    "5 years against 5": Scenario(years=(5, 5)),
    "The same years, and much the same weather": Scenario(likeness=0.9),
}
CHANGE = {"β falls from 300 to 200 km": Scenario(later_beta=200)}


def latent(sites, years, beta, persistence, rng):
    """Standard normal fields whose correlation at a distance h is exp(−h/β)."""
    days = round(365.25 * years)
    fields = xtail.simulate_process("gaussian", sites, days, alpha=1, beta=beta, seed=rng).pr
    normal = ndtri(np.exp(-1 / fields.values))
    if persistence:
        normal = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], normal, axis=0)
    return fields.copy(data=normal)


def rain(normal, growth=1.0):
    """Wet on 40% of days, and rounded as a gauge is read."""
    amounts = growth * 12 * np.expm1(0.7 * (normal.values - DRY_BELOW).clip(0))
    return normal.copy(data=amounts.round(1)).assign_attrs(units="mm")


def records(scenario, rng):
    positions = rng.uniform(0, SIDE_KM, (2, SITES))
    sites = xr.Dataset(
        coords={n: ("station", v, {"units": "km"}) for n, v in zip("xy", positions, strict=True)}
    )
    early, late = (
        latent(sites, years, beta, scenario.persistence, rng)
        for years, beta in zip(scenario.years, (BETA_KM, scenario.later_beta), strict=True)
    )
    if likeness := scenario.likeness:
        late = late.copy(data=likeness * early.values + np.sqrt(1 - likeness**2) * late.values)
    else:
        late["time"] = late.time + np.timedelta64(early.sizes["time"], "D")
    early, late = rain(early), rain(late, scenario.growth)
    if scenario.network_grows:
        # It spreads from the west, so its first pairs are its shortest.
        age = np.argsort(np.argsort(positions[0])) / SMALLER_NETWORK
        opened = (age - 0.5).clip(0) * len(early)
        early = early.where(np.arange(len(early))[:, None] >= opened)
        late = late.where(rng.random(late.shape) > 0.05)
    return early, late


def outcomes(scenario, samples, rng):
    """(sample, [a p-value under 0.05, a significant site, class intervals that hold 0])."""
    rows = []
    for _ in range(samples):
        found = xtail.difference(*records(scenario, rng), distance_bins=[0, 100, 200, 300])
        holds = [
            ((found[f"{name}_difference_lower"] <= 0) & (found[f"{name}_difference_upper"] >= 0))
            for name in ("chi", "eta")
        ]
        rows.append([found.p_value < 0.05, found.significant.any(), np.mean(holds)])
    return np.array(rows, float)


def simulated(samples):
    print("| Scenario | p-value under 0.05 | Some site significant | Intervals that hold 0 |")
    print("|---" * 4 + "|")
    for seed, (name, scenario) in enumerate((NO_CHANGE | CHANGE).items()):
        shares = outcomes(scenario, samples, np.random.default_rng(seed)).mean(axis=0)
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


def faults(data):
    """What the checks of single gauges say."""
    said = data.tail.describe().warnings
    found = [text.split(". ")[0] for text in said if "dated a day" in text or "as zeros" in text]
    return "; ".join(found) or "quiet"


def refusal(first, second):
    try:
        xtail.difference(first, second)
    except xtail.XtailError as error:
        return str(error)
    return "NOT REFUSED"


def real(folder):
    def opened(name):
        return xtail.open_dataset(folder / f"{name}.nc").load()

    trentino, victoria = opened("stations/trentino"), opened("stations/victoria")
    halves = trentino.sel(time=slice(None, "1982")), trentino.sel(time=slice("1983", None))
    found, ranges = xtail.difference(*halves), [half.tail.fit_spatial().beta for half in halves]
    print(
        f"Trentino before and from 1983: β {ranges[0]:.0f} and {ranges[1]:.0f} km by two fits;"
        f" p-value {found.p_value:.2f} on {found.n_sites[0]:d} gauges, {found.n_left_out:d} left "
        f"out, {found.significant.sum():d} significant"
    )
    fit = trentino.tail.fit_spatial()
    print(
        f"Trentino's median reach: {fit.reach.median():.0f} km, extrapolated at "
        f"{fit.reach_extrapolated.sum():d} of {fit.reach.count():d} gauges"
    )
    found = xtail.difference(opened("grids/eobs-iberia"), opened("grids/cfs-ensemble"))
    print(f"E-OBS Iberia against the CFS members, all at p = {found.p:g}:")
    for name in ("pooled_eta", "pooled_eta_difference", "p_value"):
        print(f"  {name}: {found[name].values.round(3).tolist()}")

    moved, zeroed = victoria.copy(deep=True), victoria.copy(deep=True)
    moved["pr"][{"station": 7}] = moved["pr"][{"station": 7}].shift(time=1)
    zeroed["pr"][{"station": 7, "time": victoria.time.dt.year == 1980}] = 0
    germany = xtail.open_dataset(
        folder / "text/germany-precip.txt", stations=folder / "text/germany-stations.txt"
    )
    cases = {"Victoria, a gauge moved": moved, "Victoria, a year of zeros": zeroed}
    cases |= {"Trentino": trentino, "Victoria": victoria, "Germany": germany}
    for name in ("eobs-iberia", "cfs-ensemble", "fraser", "mhm-alps"):
        cases[name] = opened(f"grids/{name}")
    for name, data in cases.items():
        print(f"{name}: {faults(data)}")
    print("Other places:", refusal(victoria, trentino))
    print("Other steps:", refusal(victoria, victoria.pr.coarsen(time=3, boundary="trim").sum()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtail.XtailWarning)
    if arguments.samples:
        simulated(arguments.samples)
    if folder := os.environ.get("XTAIL_TEST_DATA"):
        real(Path(folder, "data"))


if __name__ == "__main__":
    main()
