"""The sites that a question names, as the dimension `site` of its answer."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xtail.base.arrays import Integers
from xtail.errors import XtailError, mapping, option
from xtail.record.grid import Grid
from xtail.record.roles import ROLE, SITE_INDEX
from xtail.results.build import Entry
from xtail.results.fitted import RiskFit
from xtail.results.joint_event import listed_sites
from xtail.results.levels import KEYWORDS
from xtail.results.places.with_places import network_of, with_places

_OF_A_WHOLE_GRID = ("bounds", "axis")


@dataclass(frozen=True, eq=False)
class ChosenSites:
    fitted: RiskFit
    """With any places that they need."""
    numbers: Integers
    """Among the fit's sites."""
    grid: Grid
    """That of the answer."""
    entries: Mapping[str, Entry]

    @classmethod
    def of(cls, fitted: RiskFit, sites: object, needs_record: bool = False) -> Self:
        """All of the fit's, if `sites` is None. Only a gauge or a cell has a record."""
        if sites is None:
            return cls(fitted, np.arange(fitted.grid.size), fitted.grid, {})
        asked = listed_sites(sites)
        if not asked:
            raise XtailError(f"{option('sites')} is empty. Leave it out for all of the fit's.")
        for site in asked:
            for key in set(KEYWORDS) - set(fitted.grid.frame.coords):
                if isinstance(site, Mapping) and key in site:
                    raise XtailError(
                        f"Here all sites share their levels, and {mapping(site)} brings its own. "
                        f"Leave its {key!r} out."
                    )
        network = network_of(fitted)
        placed = fitted if needs_record else with_places(fitted, asked)
        numbers = placed.locate(asked, needs_amounts=True, must_be_near=True)
        entries: dict[str, Entry] = {"site_distance": (["site"], _gaps(placed, asked, numbers))}
        if network is not None and not needs_record:
            entries["gauge_distance"] = ["site"], network.gaps(placed.space.points[numbers])
        return cls(placed, numbers, _along_site(placed, numbers), entries)


def _gaps(fitted: RiskFit, asked: Sequence[Mapping[str, Any]], numbers: Integers) -> list[float]:
    pairs = zip(asked, numbers.tolist(), strict=True)
    return [fitted.sites.distance_from(site, number) for site, number in pairs]


def _along_site(fitted: RiskFit, numbers: Integers) -> Grid:
    """With their positions, so that the answer can be mapped."""
    grid = fitted.grid
    coords: dict[Hashable, Any] = {
        "site": ("site", np.array(fitted.sites.names(numbers), object), {ROLE: "label"})
    }
    for name in filter(None, [*map(grid.name, ("x", "y", "lon", "lat")), SITE_INDEX]):
        attrs = grid.frame[name].attrs
        kept = {key: value for key, value in attrs.items() if key not in _OF_A_WHOLE_GRID}
        coords[name] = "site", grid.flat(name)[numbers], kept
    if (mapping := grid.name("crs")) is not None:
        coords[mapping] = grid.frame.variables[mapping]
    return Grid(xr.Dataset(coords=coords))
