"""An event at several sites: which they are, how many must exceed, and each one's level."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xtail.base.arrays import Booleans, Floats, Integers
from xtail.errors import XtailError, call, mapping, option, warn
from xtail.models.processes.protocol import Process
from xtail.models.processes.storms.joint import MAX_SITES
from xtail.options import check_choice, check_count
from xtail.results.fitted import Fitted
from xtail.results.levels import KEYWORDS, Levels


@dataclass(frozen=True, eq=False)
class JointEvent:
    sites: Integers
    """One for each position."""
    asked: list[Mapping[str, Any]]
    """How each was given, less its level."""
    n_needed: int
    common: Levels | None
    """The levels of the sites that bring none of their own."""
    site_levels: list[Levels | None]

    @classmethod
    def of(cls, fitted: Fitted, sites: object, how: object, common: Levels | None) -> Self:
        asked, levels = split_levels(fitted, sites)
        if isinstance(how, str):
            check_choice("how", how, ("all", "any"))
            r = len(asked) if how == "all" else 1
        elif (r := check_count("how", how)) > len(asked):
            raise XtailError(
                f"{option('how', r)} asks for more than the {len(asked)} sites given. Lower it."
            )
        event = cls(np.zeros(0, np.int64), asked, r, common, levels)
        return replace(event, sites=fitted.locate(asked, event.by_amount))._distinct(fitted)

    def _distinct(self, fitted: Fitted) -> Self:
        points, r = fitted.space.points[self.sites], self.n_needed
        _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
        twins = first[which.ravel()]
        repeats = np.flatnonzero(twins != np.arange(len(twins)))
        for repeat in repeats:
            earlier, later = self.asked[twins[repeat]], self.asked[repeat]
            same = f"{mapping(earlier)} and {mapping(later)} are the same"
            if 1 < r < len(twins):
                raise XtailError(
                    f"{same} cell or position, so 'at least {r}' could count it once or twice. "
                    "Leave one of them out."
                )
            one, other = (self.site_levels[place] for place in (repeat, twins[repeat]))
            if (one and (one.given, one.values)) != (other and (other.given, other.values)):
                raise XtailError(f"{same} cell or position, at two levels. Leave one of them out.")
            if repeat == repeats[-1]:
                warn(
                    f"{same} cell or position, which is counted once. That leaves "
                    f"{len(first)} of the {len(twins)} sites."
                )
        kept = np.sort(first)
        asked, levels = [self.asked[i] for i in kept], [self.site_levels[i] for i in kept]
        return type(self)(self.sites[kept], asked, min(r, len(kept)), self.common, levels)

    @property
    def by_amount(self) -> Booleans:
        levels = (one or self.common for one in self.site_levels)
        return np.array([one is not None and one.given == "amount" for one in levels])

    def asked_as(self, keyword: str) -> Floats:
        """(level, site): the values of `keyword`; NaN at a site with another kind of level."""
        levels = [one or self.common for one in self.site_levels]
        values = [one.values if one and one.given == keyword else np.nan for one in levels]
        shape = 1 if self.common is None else self.common.values.size
        return np.column_stack([np.broadcast_to(value, shape) for value in values])

    def amounts(self, group: Fitted) -> dict[str, Floats]:
        """(level, site): each site's level in mm, and its limits."""
        found = {f"amount{end}": self.asked_as("amount") for end in group.ends}
        for place in np.flatnonzero(~self.by_amount & ~group.are_short(self.sites)):
            levels = self.site_levels[place] or self.common
            assert levels is not None
            for name, values in levels.amounts(group, self.sites[[place]]).items():
                found[name][:, place] = values[:, 0]
        return found

    def chances(self, group: Fitted, replicate: int = 0) -> Floats:
        """(level, site): that each site exceeds in one time step."""
        p = np.full((1, len(self.sites)), np.nan)
        if self.common is not None:
            p = self.common.chances(group, self.sites, replicate)
        for place, levels in enumerate(self.site_levels):
            if levels is not None:
                p[:, place] = levels.chances(group, self.sites[[place]], replicate).item()
        return p


def listed_sites(sites: object) -> list[Any]:
    if isinstance(sites, Mapping | str) or not isinstance(sites, Iterable):
        raise XtailError(
            f"{option('sites')} must be a list of mappings, such as [{{'lat': -37, 'lon': 144}}, "
            f"{{'station': 'T0001'}}], not {sites!r}."
        )
    return list(sites)


def split_levels(
    fitted: Fitted, sites: object
) -> tuple[list[Mapping[str, Any]], list[Levels | None]]:
    """Each site's mapping without its level, and that level if it has one."""
    asked, levels = [], []
    for site in listed_sites(sites):
        keys = [k for k in KEYWORDS if isinstance(site, Mapping) and k in site]
        keys = [key for key in keys if key not in fitted.grid.frame.coords]
        level = Levels.of(fitted, **{key: site[key] for key in keys}) if keys else None
        if level is not None and level.values.ndim:
            raise XtailError(
                f"The site {mapping(site)} has a list for its level. Give it one number; a list in "
                "the keyword gives several levels for all sites."
            )
        asked.append({k: value for k, value in site.items() if k not in keys} if keys else site)
        levels.append(level)
    if not 1 <= len(asked) <= MAX_SITES:
        raise XtailError(
            f"sites must hold from 1 to {MAX_SITES} sites, and holds {len(asked)}. For a whole "
            f"region, count the exceedances in the fields that {call('simulate')} gives."
        )
    return asked, levels


def chance_of_at_least(
    process: Process, r: int, p: Floats, seed: int, **options: int
) -> tuple[Floats, Floats]:
    """The chance at (level, site) levels, and its numerical error."""
    return process.chance_of_at_least(r, p if np.ptp(p, axis=1).any() else p[:, 0], seed, **options)
