"""The tables by which variables, times and positions are recognised. Names match in any case.

cf_xarray cannot stand in for them: it needs CF attributes, which many files lack, its guesses from
names can be wrong, and it does not read ragged arrays.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xtail.record.roles import ROLE


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def attribute(variable: xr.Variable, name: str) -> str:
    """An attribute as text, wherever xarray's decoding has left it; empty if there is none."""
    value = variable.attrs.get(name, variable.encoding.get(name))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def keyword(variable: xr.Variable, name: str) -> str:
    """An attribute from a fixed vocabulary, spelt as the tables spell it."""
    return attribute(variable, name).lower().replace(" ", "_")


@dataclass(frozen=True)
class Rule:
    """What marks a coordinate as playing one role."""

    role: str
    standard_names: frozenset[str]
    names: frozenset[str]
    units: frozenset[str] = frozenset()
    axis: str | None = None

    def strength(self, name: Hashable, variable: xr.Variable) -> int:
        """3 for xtail's mark, 2 for CF attributes, 1 for the name alone, else 0."""
        if self.role in attribute(variable, ROLE).split():
            return 3
        if (
            keyword(variable, "standard_name") in self.standard_names
            or keyword(variable, "units") in self.units
            or keyword(variable, "axis") == self.axis
        ):
            return 2
        return int(str(name).lower() in self.names)


LON = Rule(
    "lon",
    standard_names=words("longitude"),
    units=words("degrees_east degree_east degrees_e degree_e degreese degreee"),
    names=words("lon longitude long lons lng xlong xlon nav_lon lon2d station_lon longitudes"),
)
LAT = Rule(
    "lat",
    standard_names=words("latitude"),
    units=words("degrees_north degree_north degrees_n degree_n degreesn degreen"),
    names=words("lat latitude lats xlat nav_lat lat2d station_lat latitudes"),
)
ROTATED = Rule(
    "rotated",
    standard_names=words("grid_longitude grid_latitude"),
    names=words("rlon rlat grid_longitude grid_latitude rotated_longitude rotated_latitude"),
)
X = Rule(
    "x",
    standard_names=words("projection_x_coordinate projection_x_angular_coordinate grid_longitude"),
    axis="x",
    names=words("x xc easting eastings rlon grid_longitude projection_x_coordinate west_east chx"),
)
Y = Rule(
    "y",
    standard_names=words("projection_y_coordinate projection_y_angular_coordinate grid_latitude"),
    axis="y",
    names=words(
        "y yc northing northings rlat grid_latitude projection_y_coordinate south_north chy"
    ),
)
TIME = Rule(
    "time",
    standard_names=words("time"),
    axis="t",
    names=words(
        "time times t valid_time time_counter xtime date dates datetime timestamp day days "
        "year sample"
    ),
)


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    return any(rule.strength(name, variable) for rule in (LON, LAT, X, Y))


NEVER_SPACE = words(
    "member members number realization realisation ensemble ens member_id model source_id "
    "scenario experiment period expver"
)
"""Dimensions that hold versions of the same sites."""

LABEL_ROLES = words("timeseries_id station_id")
LABEL_NAMES = ("station_id", "station", "site_id", "site", "id", "station_name", "name")

RADIANS = words("rad radian radians")

MAPPING_MARKS = ("grid_mapping_name", "crs_wkt", "spatial_ref")
"""Attributes that make a variable a grid mapping."""
CRS_TEXTS = (
    "crs_wkt",
    "spatial_ref",
    "esri_pe_string",
    "epsg_code",
    "proj4",
    "proj4_params",
    "proj4string",
    "proj_string",
    "pyproj_srs",
    "crs",
)
"""Attributes that spell out a whole CRS."""

PRECIPITATION_STANDARD_NAMES = words(
    "precipitation_flux precipitation_amount lwe_precipitation_rate "
    "lwe_thickness_of_precipitation_amount rainfall_flux rainfall_amount rainfall_rate "
    "thickness_of_rainfall_amount"
)
PRECIPITATION_NAMES = words(
    "pr tp rr pre ppt prcp prec precip precipitation rain rainfall prate tprate mtpr "
    "precipitationcal prect prectot prectotcorr tot_prec apcp rhiresd pradjust"
)
"""A variable's name, or one of its parts between underscores."""
PRECIPITATION_PHRASES = ("precipitation", "rainfall", "rain rate")
"""In a long name; heeded only where nothing has a name from the tables above."""
DEFAULT_VARIABLE = "xtail_default"
"""The attribute that tells a table's precipitation from the other columns kept beside it."""
NOT_THE_TOTAL = words(
    "prsn prc cp lsp sf snow snowfall conv convective stratiform large solid frozen "
    "tas tasmax tasmin t2m temp temperature type duration probability fraction "
    "dur hours minutes days form code indicator prob frequency"
)
"""Words for a part of the precipitation, or for something else."""
ABOUT_THE_DATA = words(
    "flag flags q qa qc qn quality status err error stderr uncertainty spread std count mask bnds "
    "bounds attributes cnt counts nobs"
)
"""Words for a variable that describes another."""

OTHER_QUANTITIES = words(
    "tas tasmax tasmin t2m tmax tmin tmean tavg tx tn tg temp temperature sst "
    "wind winds sfcwind sfcwindmax windspeed gust gusts wsgsmax u10 v10 si10 uas vas "
    "psl msl slp mslp pressure humidity hurs huss radiation shortwave longwave "
    "surge tide tidal wave waves swh zos discharge streamflow flow"
)
"""Words in a name, a standard name or a long name that show a variable to be no precipitation."""
OTHER_UNITS = words(
    "k kelvin degk degc deg_c °c celsius degree_celsius degrees_celsius degrees_c degf °f "
    "pa hpa kpa mbar mb % percent knot knots kt km/h km_h-1 mph m3/s m3_s-1 m^3/s m**3_s**-1 cfs "
    "w/m2 w_m-2 w_m**-2 j_m-2 j_m**-2"
)
"""Not m s-1, which is a rate of rain too."""

MEMBER_NAMES = words("member members member_id number realization realisation ensemble ens run")

DEACCUMULATED = "xtail_deaccumulated"
"""The attribute of amounts that were made from running totals, and have kept their name."""
RUNNING_TOTAL_NAMES = words("rainnc rainc rainsh snownc precipitation_amount_acc")
RUNNING_TOTAL_PHRASES = (
    "accumulated total",
    "accumulated since",
    "accumulated from",
    "accumulation since",
    "running total",
    "cumulative",
)
