"""Fields drawn from a fitted process."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from xtail.errors import XtailError, call, either, option
from xtail.options import check_count, check_switch
from xtail.results.fitted import Fitted, RiskFit, read_process, read_risk_fit
from xtail.results.fitted.growth import Ratios, fit_at
from xtail.results.fitted.series import is_series_fit, read_series_fit
from xtail.results.places.with_places import at_gauges, with_places
from xtail.results.recording import keeping_warnings
from xtail.simulation.event_set import event_set
from xtail.simulation.series import refuse_event_options, series
from xtail.simulation.simulated import (
    approximated,
    check_size,
    dated_fields,
    generator,
    label_fields,
)


@keeping_warnings
def simulate(
    fit: xr.Dataset,
    n: int | None = None,
    *,
    years: int | None = None,
    start: str | date | np.datetime64 | None = None,
    given: Sequence[Mapping[str, Any]] | None = None,
    at: float | Sequence[float] | None = None,
    seed: int | np.random.Generator | None = None,
    approximate: bool = False,
) -> xr.Dataset:
    """Simulate on the fit's sites: independent fields, or from `fit_series` rain with dates.

    Parameters
    ----------
    fit : xarray.Dataset
        What `fit_risk`, `fit_series` or `fit_spatial` returned, but not with ``form="limit"``.
    n : int, optional
        The number of fields, for each of the fit's seasons and members.
    years : int, optional
        In place of `n`, for a `fit_risk` result of one season and member: as many fields as make
        every return level come as often as it should in so many years. For `fit_series`, the
        length of the series.
    start : str or date, optional
        For `fit_series`: the first time stamp, by default ``"2001-01-01"``.
    given : list of mappings, optional
        For `fit_risk`: up to 256 sites whose rain is the same in every field, such as
        ``[{"station": "T0001", "amount": 120}]``. A ``"return_period"`` or ``"p"`` may stand for
        the amount, and a point such as ``{"lat": -37, "lon": 144}`` for a place between gauges.
    at : float or sequence, optional
        For a fit with a covariate, the value of it; by default the one that the fit is given at.
        A list gives the dimension ``covariate``. From `fit_risk`, each has the same storms.
    seed : int or numpy.random.Generator, optional
        Makes the draw repeatable.
    approximate : bool
        Use Vecchia's approximation also on 5,000 sites or fewer, where draws are otherwise exact.
        It is faster from about 1,000 sites.

    Returns
    -------
    xarray.Dataset
        ``pr``, NaN at sites without data. From `fit_risk` it is in mm over the fit's duration,
        along ``event``, and lazy: an event has the same values whatever else is computed. With
        `years` each event has a ``year``; with `given`, ``given_amount`` and
        ``given_return_period`` say what was used. The attribute ``seed`` repeats the draw.

        From `fit_series` it is in mm along ``time``, with the record's step and calendar, and
        lazy. A date's rain follows from the seed alone, whatever `start` and `years` are. Months
        that the record lacks are NaN. Above 1,000 sites it always takes Vecchia's approximation.

        A spatial fit knows no amounts. Its fields are in memory, on a nominal daily axis, with
        unit Fréchet margins: a value x has the tail probability 1 − exp(−1/x). Where the fit
        has a season, each field's month is drawn first, and the field is put on a date of that
        month if one is left.

    Examples
    --------
    >>> sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    >>> truth = {"alpha": 1, "beta": 200, "wet_share": 0.4, "seed": 0}
    >>> rain = xtail.simulate_process("gaussian", sites, 7305, **truth)
    >>> storms = rain.tail.fit_risk().tail.simulate(3, given=[{"station": 0, "amount": 120}])
    >>> storms["pr"][:, 0].values.tolist()
    [120.0, 120.0, 120.0]
    """
    if is_series_fit(fit):
        refuse_event_options(n, given, at, years)
        model = read_series_fit(fit, call("simulate"))
        return series(model, years, start, seed, check_switch("approximate", approximate))
    if start is not None:
        raise XtailError(
            f"{option('start')} dates a series, and only {call('fit_series')} makes a model of "
            "one. Fit that, or leave it out for independent fields."
        )
    fit = fit_at(fit, at)
    if years is not None or given is not None:
        keyword = "given" if years is None else "years"
        needed_by = either(f"simulate({keyword}=...)", f"xtail simulate --{keyword}")
        fitted: Fitted = read_risk_fit(fit, needed_by)
    else:
        fitted = read_process(fit, call("simulate"))
    grid, approximate = fitted.grid, check_switch("approximate", approximate)
    if isinstance(fitted, RiskFit):
        given = list(given) if isinstance(given, Iterator) else given
        placed = with_places(fitted, [given] if isinstance(given, Mapping) else given)
        events = at_gauges(event_set(placed, n, years, given, seed, approximate), placed)
        return Ratios(fitted).marked(events)

    n, rng = check_count("n", n), generator(seed)
    check_size(
        int(fitted.has_data.sum(axis=-1).max()),
        n * fitted.has_data.size,
        f"Select part of the fit with {either('sel or isel', '--select')}, or fit a smaller "
        f"{option('region=')}",
    )
    values = np.full((*fitted.shape, n, grid.size), np.nan)
    for group, sites, process in fitted.processes():
        values[group.index][:, sites] = dated_fields(approximated(process, approximate), n, rng)

    truth = {name: fitted.settings[name] for name in ("model", "metric", "distance_unit")}
    if not fitted.sizes:
        truth |= {name: fitted.by_group(name).item() for name in fitted.settings["parameters"]}
    return label_fields(values, grid, truth, list(fitted.sizes), fitted.group_coords)
