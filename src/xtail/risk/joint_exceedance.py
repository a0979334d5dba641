"""The chance that several sites are hit in the same time step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xtail.base.arrays import Array, Floats
from xtail.base.intervals import interval
from xtail.errors import call, warn
from xtail.models.processes.protocol import Process
from xtail.options import check_count
from xtail.results.build import Entry, build_result
from xtail.results.fitted import Fitted, RiskFit, read_process
from xtail.results.fitted.amounts import MIN_YEARS
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.joint_event import JointEvent, chance_of_at_least, split_levels
from xtail.results.levels import EXTRAPOLATED, Levels
from xtail.results.ordered_limits import steadied_chances
from xtail.results.places.with_places import with_places
from xtail.results.recording import keeping_warnings
from xtail.results.settings import checksum_entry

_LARGE_ERROR = 0.1
_CASES = ("", "_independent", "_dependent", "_no_fading")
_LIMITS = ("_lower", "_upper")
_MOST_PAIRED, _MOST_COUNTED = 32, 8
"""Up to so many sites, limits are held against every pair, and against every higher count."""

Limits = dict[str, Floats]
"""An estimate and its limits, by their suffixes."""


@keeping_warnings
def joint_exceedance(
    fit: xr.Dataset,
    sites: Sequence[Mapping[str, Any]],
    *,
    return_period: ArrayLike | None = None,
    p: ArrayLike | None = None,
    amount: ArrayLike | None = None,
    how: Literal["all", "any"] | int = "all",
    at: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Find the chance that sites exceed their levels in the same time step.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk` or `fit_spatial` returned, the latter in its default form.
    sites : list of mappings
        Up to 256, each such as ``{"lat": -37, "lon": 144}`` (on a grid, its cell) or
        ``{"station": "T0001"}``. A mapping may hold its site's own ``"amount"``,
        ``"return_period"`` or ``"p"``.
    return_period : float or sequence, optional
        The return period of the level at each single site, in years.
    p : float or sequence, optional
        In place of `return_period`: the chance that one site exceeds its level in a time step.
    amount : float or sequence, optional
        In place of either, for `fit_risk`: mm over the fit's duration.
    how : "all", "any" or int
        How many of the sites must exceed; a number r means at least r.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default its mean over the record's last
        year. A list gives the dimension ``covariate``, and the ``ratio`` of each frequency to the
        first, with limits.
    seed : int
        For the numerical integration. The same seed gives the same answer.

    Returns
    -------
    xarray.Dataset
        ``probability`` in one time step, its numerical error ``probability_se`` (which leaves
        out the uncertainty of the fit), and ``joint_return_period`` in years. With the suffixes
        ``_independent``, ``_dependent`` and ``_no_fading``, the same for independent sites, for
        completely dependent ones, and were dependence to stop fading at the fit's own level.
        From `fit_risk`, return periods count storms, every estimate has 95% limits, and
        ``site_name``, ``site_distance``, ``site_amount`` and ``site_return_period`` say what was
        used at each site.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> towns = [{"x": 20, "y": 30}, {"x": 70, "y": 60}]
    >>> risk = rain.tail.fit_risk().tail.joint_exceedance(towns, return_period=10)
    >>> bool(10 < risk["joint_return_period"] < risk["joint_return_period_independent"])
    True
    """
    fitted = read_process(fit_at(fit, at), call("joint_exceedance"), for_chances=True)
    seed = check_count("seed", seed, at_least=0)
    sites = list(sites) if isinstance(sites, Iterator) else sites
    fitted = with_places(fitted, sites)
    keywords = {"return_period": return_period, "p": p, "amount": amount}
    all_bring_levels = None not in split_levels(fitted, sites)[1]
    common = None
    if any(value is not None for value in keywords.values()) or not all_bring_levels:
        common = Levels.of(fitted, **keywords)
    event = JointEvent.of(fitted, sites, how, common)
    layout = common or Levels(fitted, "p", np.array(np.nan))
    layout.check_size(len(event.sites), n_fields=6, n_working=200)

    columns, short = _blank(layout, len(event.sites)), np.zeros(len(event.sites), bool)
    ratios = Ratios(fitted, layout.values.size)
    for group, _, process in fitted.processes(event.sites):
        if np.isnan(event.chances(group)).any():  # A site has no amounts in this group.
            continue
        for name, values in _answers(event, group, process, seed, ratios).items():
            columns[name][group.index] = values
        short |= group.are_short(event.sites)
    names = fitted.sites.names(event.sites)
    _check_result(fitted, columns, fitted.sites.names(event.sites[short]))

    along = {"site": len(event.sites)}
    variables = {
        name: layout.entry(
            values == 1 if name == "extrapolated" else values,
            along if name.startswith("site_") else None,
        )
        for name, values in columns.items()
    }
    unfitted = np.isnan(fitted.by_group(fitted.settings["parameters"][0]))
    indices = np.where(unfitted, np.nan, 1.0)
    of_fit: dict[str, Entry] = {"extremal_index": (tuple(fitted.sizes), indices)}
    if isinstance(fitted, RiskFit):
        of_fit = _storms_and_sites(fitted, event)
    settings = fitted.settings | {
        "sites": event.sites.tolist(),
        "at_least": event.n_needed,
        "seed": seed,
    }
    result = build_result(
        "joint_exceedance",
        variables | of_fit | checksum_entry("joint_exceedance", settings),
        settings=settings,
        coords={} if common is None else common.coords(),
        inherited=fitted.group_coords,
    )
    result.attrs["event"] = f"at least {event.n_needed} of: {'; '.join(names)}"
    for name in columns:
        if name.startswith("joint_return_period"):
            result[name].attrs["long_name"] += fitted.counted_in
    # In storms a year, where those are known.
    frequencies = (1 / result["joint_return_period"]).fillna(result["probability"])
    return ratios.marked(result, frequencies.variable)


def _storms_and_sites(fitted: RiskFit, event: JointEvent) -> dict[str, Entry]:
    gaps = [
        fitted.sites.distance_from(asked, site)
        for asked, site in zip(event.asked, event.sites, strict=True)
    ]
    indices = [f"extremal_index{end}" for end in fitted.ends]
    return {
        **{name: (tuple(fitted.sizes), fitted.by_group(name)) for name in indices},
        "site_name": (["site"], np.array(fitted.sites.names(event.sites), object)),
        "site_distance": (["site"], np.array(gaps)),
    }


def _blank(layout: Levels, n_sites: int) -> dict[str, Floats]:
    ends = layout.fitted.ends
    names = [stem + case for stem in ("probability", "joint_return_period") for case in _CASES]
    columns = {name + end: layout.blank() for name in names for end in ends}
    columns["probability_se"] = layout.blank()
    if isinstance(layout.fitted, RiskFit):
        names = ["site_amount", "site_return_period"]
        columns |= {name + end: layout.blank(n_sites) for name in names for end in ends}
        columns["extrapolated"] = layout.blank()
    return columns


def _answers(
    event: JointEvent, group: Fitted, process: Process, seed: int, ratios: Ratios
) -> dict[str, Array]:
    """One group's variables, on (level[, site])."""
    p = np.array([event.chances(group, replicate) for replicate in group.replicates])
    chances, error = _by_replicate(event, group, process, p, seed)
    if not isinstance(group, RiskFit):
        with np.errstate(divide="ignore", over="ignore"):
            periods = 1 / group.storms().per_year(chances[0])
        return _named({"": chances[0]}, {"": periods}) | {"probability_se": error}

    group.check_levels(event.sites, p[0], event.by_amount)
    steadied, amounts = p.copy(), event.asked_as("amount")
    for place in np.flatnonzero(event.by_amount):
        steadied[..., place] = steadied_chances(group, event.sites[[place]], amounts[:, place])
    question = _Question(event, group, process, seed, p, steadied)
    in_a_step, in_a_year = question.ordered_rates(chances)
    joint_periods = _periods(in_a_year)
    site_periods = _periods(_rates(_per_year(group, p), _per_year(group, steadied)))
    asked = event.asked_as("return_period")
    no_years = group.are_short(event.sites) & event.by_amount | np.isnan(group.storms_per_year[0])
    no_years |= group.lacks_years()[group.index]
    for end in group.ends:
        site_periods[end] = np.where(np.isnan(asked), site_periods[end], asked)
        site_periods[end][:, no_years] = np.nan
        if event.n_needed == len(event.sites):  # Not even by rounding are all commoner than one.
            joint_periods[end] = np.maximum(joint_periods[end], site_periods[end].max(axis=1))
        if no_years.any():
            joint_periods[end][:] = np.nan

    if ratios.are_wanted:
        yearly = _per_year(group, chances[:, 0], p.max(axis=-1))
        ratios.add(group, chances[:, 0] if no_years.any() else yearly)

    years = group.values("site_years")[event.sites]
    beyond = ((site_periods[""] > EXTRAPOLATED * years) & (years > 0)).any(axis=1)
    beyond |= joint_periods[""][0] > EXTRAPOLATED * group.value("n_years")
    return {
        **_named({end: rate.clip(max=1) for end, rate in in_a_step.items()}, joint_periods),
        **{f"site_{name}": values for name, values in event.amounts(group).items()},
        **{f"site_return_period{end}": values for end, values in site_periods.items()},
        "probability_se": error,
        "extrapolated": beyond,
    }


def _named(chances: Limits, periods: Limits) -> dict[str, Array]:
    """From (case, level) to a variable for each case."""
    return {
        stem + case + end: values[row]
        for stem, limits in (("probability", chances), ("joint_return_period", periods))
        for end, values in limits.items()
        for row, case in enumerate(_CASES)
    }


def _by_replicate(
    event: JointEvent, group: Fitted, process: Process, p: Floats, seed: int
) -> tuple[Floats, Floats]:
    """The chances on (replicate, case, level), and the numerical error of the estimate."""
    r, level = event.n_needed, group.value(group.level_name)
    estimate, error = _cases(partial(chance_of_at_least, process, r, seed=seed), r, p[0], level)
    chances = [estimate]
    for replicate, tail in zip(group.replicates[1:], p[1:], strict=True):
        # One run each is enough, since all share its random numbers and so its error.
        process = group.process(event.sites, replicate)
        chance_of = partial(chance_of_at_least, process, r, seed=seed, runs=1)
        chances.append(_cases(chance_of, r, tail, level)[0])
    return np.array(chances), error


@dataclass(frozen=True, eq=False)
class _Question:
    """An event in one group. Its rates are two: in a time step, and in a year."""

    event: JointEvent
    group: RiskFit
    process: Process
    seed: int
    p: Floats
    """(replicate, level, site), as is `steadied`, which gives the upper limits."""
    steadied: Floats

    def ordered_rates(self, chances: Floats) -> list[Limits]:
        """On (case, level). No limit passes that of an event that holds this one, or lies in it."""
        r, n_sites = self.event.n_needed, len(self.event.sites)
        rates = self._plain_rates(r, chances)
        if 1 < r < n_sites:
            for more in range(r + 1, n_sites + 1) if n_sites <= _MOST_COUNTED else [n_sites]:
                _bound(rates, self._plain_rates(more), np.maximum)
            _bound(rates, self._plain_rates(1), np.minimum)
        for limits in rates:
            limits["_lower"] = np.minimum(limits["_lower"], limits[""])
            limits["_upper"] = np.maximum(limits["_upper"], limits[""])
        return rates

    def _plain_rates(self, r: int, chances: Floats | None = None) -> list[Limits]:
        """Of at least r sites. "All" and "any" are held against single sites and pairs."""
        event = replace(self.event, n_needed=r)
        chances_at = partial(_by_replicate, event, self.group, self.process, seed=self.seed)
        if chances is None:
            chances = chances_at(self.p)[0]
        is_steady = np.array_equal(self.p, self.steadied, equal_nan=True)
        steadied = chances if is_steady else chances_at(self.steadied)[0]
        commonest = np.max([self.p, self.steadied], axis=-1)[:, :, None]
        rates = self._both_rates(np.array([chances, steadied]), commonest)
        if r in (1, len(event.sites)):
            extreme = np.maximum if r == 1 else np.minimum
            singles = np.array([self.p, self.steadied])
            _bound(rates, self._extreme_rates(singles, singles, extreme), extreme)
            for pairs, commonest in self._pairs(either=r == 1):
                _bound(rates, self._extreme_rates(pairs, commonest, extreme), extreme, slice(1))
        return rates

    def _both_rates(self, chances: Floats, commonest: Floats) -> list[Limits]:
        """From the chances of events and of their commonest sites, each plain and steadied."""
        yearly = [_per_year(self.group, *both) for both in zip(chances, commonest, strict=True)]
        return [_rates(*chances), _rates(*yearly)]

    def _extreme_rates(self, chances: Floats, commonest: Floats, extreme: np.ufunc) -> list[Limits]:
        """Over the events on the last axis."""
        return [
            {end: extreme.reduce(values, axis=-1) for end, values in limits.items()}
            for limits in self._both_rates(chances, commonest)
        ]

    def _pairs(self, either: bool) -> Iterator[tuple[Floats, Floats]]:
        """Each site with every other, and the commoner one: (plain or steadied, replicate, …)."""
        sites, p = self.event.sites, np.array([self.p, self.steadied])
        if not 2 < len(sites) <= _MOST_PAIRED:
            return
        processes = [self.group.process(sites, replicate) for replicate in self.group.replicates]
        for place in range(len(sites)):
            both = np.empty(p.shape)
            for kind, replicate in np.ndindex(p.shape[:2]):
                both[kind, replicate] = processes[replicate].both_exceed(place, p[kind, replicate])
            yield p + p[..., [place]] - both if either else both, np.maximum(p, p[..., [place]])


def _bound(
    rates: list[Limits], others: list[Limits], extreme: np.ufunc, cases: slice = slice(None)
) -> None:
    for limits, other in zip(rates, others, strict=True):
        for end in _LIMITS:
            limits[end][cases] = extreme(limits[end][cases], other[end])


def _per_year(group: Fitted, chances: Floats, commonest: Floats | None = None) -> Floats:
    """The storms a year of events with these chances. Replicates are the first axis of all."""
    commonest = chances if commonest is None else commonest
    rows = zip(group.replicates, chances, commonest, strict=True)
    return np.array([group.storms(replicate).per_year(*both) for replicate, *both in rows])


def _rates(rates: Floats, steadied: Floats) -> Limits:
    """How often events come, with limits, from the replicates on the first axis.

    A missing replicate leaves no limits, and one in which the event cannot happen, no lower one.
    """
    with np.errstate(over="ignore"):
        lower = np.where((rates == 0).any(axis=0), 0, interval(rates)[0])
        upper = interval(steadied)[1]
    missing = np.isnan(rates).any(axis=0) | np.isnan(upper)
    return {
        "": rates[0],
        "_lower": np.where(missing, np.nan, lower),
        "_upper": np.where(missing, np.nan, upper),
    }


def _periods(rates: Limits) -> Limits:
    with np.errstate(divide="ignore", over="ignore"):
        return {"": 1 / rates[""], "_lower": 1 / rates["_upper"], "_upper": 1 / rates["_lower"]}


def _cases(
    chance_of: Callable[[Floats], tuple[Floats, Floats]], r: int, p: Floats, level: float
) -> tuple[Floats, Floats]:
    """The chances of `_CASES` on (case, level), and the numerical error of the first."""
    if np.isnan(p).any():
        return np.full((len(_CASES), len(p)), np.nan), np.full(len(p), np.nan)
    # Up to the fitted level, the fading is what the data showed.
    commonest = p.max(axis=1, keepdims=True).clip(1e-300)
    shapes, which = np.unique(p / commonest, axis=0, return_inverse=True)
    rows = np.vstack([p, level * shapes])
    chances, errors = chance_of(rows)
    model, at_level = chances[: len(p)], chances[len(p) :][which.ravel()]
    no_fading = np.where(commonest[:, 0] < level, at_level * commonest[:, 0] / level, model)
    # The chances of 0, 1, … exceedances among independent sites, the last being r or more.
    law = np.eye(1, r + 1).repeat(len(p), axis=0)
    for single in p.T[:, :, None]:
        moved = law[:, :-1] * single
        law[:, :-1] -= moved
        law[:, 1:] += moved
    return np.array([model, law[:, r], np.sort(p)[:, -r], no_fading]), errors[: len(p)]


def _check_result(fitted: Fitted, columns: Mapping[str, Floats], short: list[str]) -> None:
    probability = columns["probability"]
    unseen = (probability == 0) & (columns["probability_independent"] > 0)
    if (rough := (columns["probability_se"] > _LARGE_ERROR * probability) | unseen).any():
        warn(
            f"{rough.sum()} of the probabilities have a numerical error above "
            f"{_LARGE_ERROR:.0%}, since the event is so rare under the model. See probability_se, "
            "or pass fewer sites."
        )
    if fitted.lacks_years().any():
        warn(
            f"Return periods need {MIN_YEARS} years of data, and are NaN where the fit has less. "
            "Use the probability, or a longer record."
        )
    if short:
        warn(
            f"Under {MIN_YEARS} years of data at {'; '.join(short)} are too few to turn mm into "
            "return periods or back, so what needs that is NaN. Use a site with a longer record; "
            "see site_years in the fit."
        )
