"""Amounts by return period, and return periods by amount."""

from xtail.results.kinds.amounts import AMOUNTS
from xtail.results.kinds.base import Kind, named

KINDS = (Kind("return_level", {**AMOUNTS, **named("site_flag")}),)
