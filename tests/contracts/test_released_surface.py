"""A program written against a release keeps working, and keeps its numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

import xtail
from support import surface
from support.samples import gauges, quietly

pytestmark = quietly
RELEASED = json.loads((Path(__file__).parents[1] / "fixtures" / "surface-1.json").read_text())
SHARED_KEYWORDS = {
    **{"metric": "great_circle", "min_distance": 1, "max_distance": 500, "mask": None},
    **{"region": None, "by": None, "dry": 0.1, "ties": "random", "seed": 1, "coords": None},
    **{"max_pairs": 100, "tile_size": 16, "scratch": None, "progress": False},
}
ON_DATA = {
    **{name: {} for name in ("describe", "pairwise", "fit_spatial", "chi", "compare", "stability")},
    "fit_local": {"radius": 400},
    "reference_field": {"site": {"station": 0}},
}


def test_no_name_is_gone():
    today = surface.names()
    assert {
        owner: gone
        for owner, names in RELEASED["names"].items()
        if (gone := set(names) - set(today[owner]))
    } == {}
    assert all(hasattr(xtail, name) for name in xtail.__all__)
    assert issubclass(xtail.XtailError, ValueError)
    assert issubclass(xtail.XtailWarning, UserWarning)


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_every_released_call_still_binds(function):
    then, now = RELEASED["functions"][function], surface.functions()[function]
    by_position = [name for name, kind, _ in then if kind.startswith("POSITIONAL")]
    assert [name for name, *_ in now[: len(by_position)]] == by_position
    today = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in then:
        kind_now, default_now = today.pop(name)
        assert kind_now == kind, name
        assert default is None or default_now == default, name
    required = [
        name for name, (kind, default) in today.items() if not default and "VAR" not in kind
    ]
    assert required == []


@pytest.mark.parametrize("call", ON_DATA)
def test_the_shared_keywords_are_all_taken(call):
    result = getattr(gauges(count=8).tail, call)(**ON_DATA[call], **SHARED_KEYWORDS)
    assert result.n_sites == 8 if call == "describe" else result.dry == 0.1


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_is_kept_and_no_new_one_is_required(command):
    then, now = RELEASED["flags"][command], surface.flags()[command]
    assert {flag: now.get(flag) for flag in then} == then
    assert [flag for flag, (required, *_) in now.items() if required and flag not in then] == []


def test_seeded_calls_give_the_released_numbers():
    today = surface.numbers()
    for call, numbers in RELEASED["numbers"].items():
        np.testing.assert_allclose(today[call], numbers, rtol=1e-6, atol=1e-12, err_msg=call)
