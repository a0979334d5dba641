"""What the commands do that set a model beside observed rain."""

from typing import Any

import geopandas as gpd

import xtail
from xtail.cli import files
from xtail.cli.job import prepared
from xtail.cli.options import Given
from xtail.cli.pictures import save_picture
from xtail.cli.terminal import say
from xtail.errors import XtailError
from xtail.options import suggestion


def rate(given: Given) -> None:
    if ("inputs" in given) == ("amount" in given):
        raise XtailError("Give either the file of the rain to rate, or --amount in mm.")
    with prepared(given, "return_period") as job:
        catchments = _catchments(job.keywords)
        job.outputs.deliver(
            xtail.return_period(*job.arguments, catchments=catchments, **job.keywords)
        )


def draw_frequency(given: Given) -> None:
    if ("site" in given) == ("outlines" in given):
        raise XtailError("Give either --site or --catchments.")
    with prepared(given) as job:
        catchment = _catchments(job.keywords)
        ax = xtail.plot.frequency(*job.arguments, catchment=catchment, **job.keywords)
        save_picture(ax, given["output"])
    say(f"Wrote {given['output']}")


def _catchments(keywords: dict[str, Any]) -> Any:
    """Those of --catchments, or the one that --catchment chooses. It uses the options up."""
    path, label, name = (keywords.pop(key, None) for key in ("outlines", "label", "catchment"))
    if path is None:
        if label or name:
            raise XtailError("--label and --catchment need the file of --catchments.")
        return None
    found = files.catchments(path, label)
    if name is None:
        return found
    if not isinstance(found, gpd.GeoDataFrame):
        raise XtailError(f"--catchment is for polygons, and {path} holds weights. Leave it out.")
    names = [str(one) for one in found.index]
    if name not in names:
        raise XtailError(f"{path} has no catchment {name!r}.{suggestion(name, names)}")
    return found.iloc[[names.index(name)]]
