"""Units as CF files spell them, converted by pint."""

import re
from fractions import Fraction
from functools import cache
from typing import Any

# Axes in any other unit keep it, and so do the distances and ranges in their saved results.
# Their metres stand here because pint takes a second or two to load.
AXIS_UNITS: dict[str, Fraction | int] = {
    "m": 1,
    "km": 1000,
    "ft": Fraction("0.3048"),
    "us_survey_foot": Fraction(1200, 3937),
}

_ALIASES = (
    "@alias meter = meters_east = meters_north",
    "@alias survey_foot = us_survey_foot = us_survey_feet = us_ft = ftus",
)
# UDUNITS writes powers bare and may multiply with a dot: "kg.m-2" is pint's "kg m**-2".
_BARE_POWER = re.compile(r"(?<=[A-Za-z)])(?<![\d.][eE])(?=[-+]?\d)")
_DOT = re.compile(r"(?<=\w)\.(?=[A-Za-z])")


@cache
def _registry() -> Any:
    # Not cf-units, which has no wheel for Linux on ARM; nor cf_xarray's registry, whose import
    # replaces the user's. Fractions make a foot exactly 0.3048 m.
    import pint

    registry: Any = pint.UnitRegistry(non_int_type=Fraction)
    for alias in _ALIASES:
        registry.define(alias)
    return registry


@cache
def factor(from_unit: str, to_unit: str) -> float | None:
    """What turns values in one unit into another; None if unknown or not convertible.

    Capitals that make no sense as written, as in "MM/DAY", are read as small letters.
    """
    registry = _registry()
    for spelling in (from_unit, from_unit.lower()):
        try:
            given, wanted = (
                registry.Quantity(_BARE_POWER.sub("**", _DOT.sub(" ", unit)))
                for unit in (spelling, to_unit)
            )
            return float((given / wanted).m_as("dimensionless"))
        except Exception:  # pint's parser raises errors of many kinds on free text.
            continue
    return None


def axis_unit(spelling: str) -> str | None:
    """Which of `AXIS_UNITS` a coordinate's unit is, in any letter case."""
    text = spelling.strip().lower()
    if text in AXIS_UNITS:
        return text
    if text in ("", "1") or text.startswith("deg"):
        return None
    name = re.sub(r"(?<=[a-z])[ -](?=[a-z])", "_", re.sub(r"(?<=\d)_", " ", text))
    return next((unit for unit in AXIS_UNITS if factor(name, unit) == 1), None)


def axis_factor(spelling: str, to_unit: str) -> float | None:
    """`factor` between two of `AXIS_UNITS`; None for a coordinate in any other unit."""
    unit = axis_unit(spelling)
    return None if unit is None else float(AXIS_UNITS[unit] / AXIS_UNITS[to_unit])
