"""The covariate through the record, which a fit keeps so that it can be held against data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xtail.base.arrays import Floats, Integers
from xtail.errors import XtailError, option
from xtail.record.record import Data, Record
from xtail.record.time.covariate import Covariate, read_covariate
from xtail.record.time.matching import decimal_years
from xtail.results.build import Entry
from xtail.results.covariate import COVARIATE, scale
from xtail.results.fitted import Fitted
from xtail.risk.covariate.scaling import Scaling

_FROM, _UNTIL, _VALUE = "covariate_from", "covariate_until", "covariate_value"


def history(record: Record, covariate: Covariate | None) -> tuple[dict[str, Entry], ...]:
    """The variables and the coordinate: stretches of time with one value. A trend needs none."""
    if covariate is None or covariate.is_time:
        return {}, {}
    known = np.isfinite(covariate.values)
    given = covariate.values[known]
    times, first, which = np.unique(_times(record)[known], return_index=True, return_inverse=True)
    values = given[first]
    # Members that were laid end to end can give one date several values.
    values[which[given != values[which]]] = np.nan
    starts = np.flatnonzero(np.append(True, (np.diff(values) != 0) | (np.diff(times) > 1)))
    ends = np.append(starts[1:], len(times)) - 1
    stretches: dict[str, Entry] = {
        _UNTIL: ([_FROM], times[ends]),
        _VALUE: ([_FROM], values[starts]),
    }
    return stretches, {_FROM: ([_FROM], times[starts])}


def _times(record: Record) -> Floats:
    """On the sorted axis: calendar years, or the steps' numbers where there are no dates."""
    if record.calendar.days is None or record.dates is None:
        return np.arange(len(record.calendar.order), dtype=float)
    return np.asarray(decimal_years(record.dates)[record.calendar.order])


def shifts_to_fit(fitted: Fitted, record: Record, data: Data, given: Any) -> Floats | None:
    """By sorted step: from the covariate there to the one value that a risk fit is taken at."""
    if "site_amount_slope" not in fitted.result:
        refuse_covariate(given)
        return None
    kept = fitted.settings[COVARIATE]
    if kept["is_time"] and given is not None:
        raise XtailError(
            f"The fit follows time, which the data's own dates give. Leave {option('covariate')} "
            "out."
        )
    values = None if kept["is_time"] or given is not None else _looked_up(fitted, record)
    if values is None:
        if given is None and not kept["is_time"] and kept["name"] not in _names_in(data):
            raise XtailError(
                f"The fit follows {kept['name']!r}, and does not know it at all of these data's "
                f"times. Pass it as {option('covariate=')}."
            )
        covariate = read_covariate(record, kept["name"] if given is None else given, data)
        assert covariate is not None
        values = covariate.values
    return np.asarray(fitted.variable(COVARIATE).item() * scale(fitted.settings) - values)


def refuse_covariate(given: Any) -> None:
    if given is not None:
        raise XtailError(
            f"{option('covariate')} is for a risk fit that was made with one. Leave it out."
        )


def _names_in(data: Data) -> list[Any]:
    return [*data.coords, *getattr(data, "data_vars", ())]


def _looked_up(fitted: Fitted, record: Record) -> Floats | None:
    """None unless the fit knows its covariate at every step that is in a group."""
    until, values = (fitted.variable(name) for name in (_UNTIL, _VALUE))
    has_dates = bool(fitted.settings["record"]["dates"])
    if values.ndim != 1 or not values.size or has_dates != bool(record.period):
        return None
    times, used = _times(record), np.concatenate(record.periods)
    if not has_dates and len(times) != fitted.settings["record"]["steps"]:
        return None
    until, values = (one.where(until.notnull(), drop=True) for one in (until, values))
    places = np.searchsorted(values[_FROM].values, times, "right") - 1
    found = np.where((places >= 0) & (times <= until.values[places]), values.values[places], np.nan)
    return found if np.isfinite(found[used]).all() else None


def scaling_to_fit(
    record: Record, shifts: Floats | None, groups: Sequence[Fitted | None], on_fit: Integers
) -> Scaling | None:
    """`groups` are the fit's for each subset, and `on_fit` its sites for those in use."""
    if shifts is None:
        return None
    slopes = {
        divmod(number, len(record.periods)): (
            np.zeros(len(on_fit)) if group is None else group.values("site_amount_slope")[on_fit]
        )
        for number, group in enumerate(groups)
    }
    return Scaling(record.sites, slopes, shifts)
