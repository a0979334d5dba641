"""On real records the checks spare sound values, and read again only to cure a fault."""

import re

import numpy as np
import pytest

import xtail
from support.layouts import cautioned

pytestmark = pytest.mark.slow

RECORDS = [
    *(f"records/{name}.nc" for name in ("ceara", "florida", "franconia")),
    *(f"data/stations/{name}.nc" for name in ("ahccd", "climdiv", "trentino", "victoria")),
    "data/stations/openmrg-gauges.nc",
    *(f"data/grids/{name}.nc" for name in ("cfs-ensemble", "eobs-iberia", "fraser", "mhm-alps")),
]
# What is true of these records, and no misreading.
TRUE = re.compile("stored as zeros|totals of several days|dated a day|identical|wet time steps")


@pytest.fixture(params=RECORDS)
def record(request, shared):
    with xtail.open_dataset(shared(request.param)) as ds:
        yield ds


def doubts(ds, **options):
    return [text for text in ds.tail.describe(**options).warnings if not TRUE.search(text)]


def watched(ds, name):
    """The record with a list that grows by one for each chunk that is read."""
    reads, field = [], ds[name].variable
    data = field.data.map_blocks(lambda block: reads.append(1) or block, meta=field.data._meta)
    return ds.assign({name: field.copy(data=data)}), reads


def test_a_record_raises_no_doubt_whole_or_by_season(record):
    assert doubts(record) == doubts(record, by="time.season") == []


@pytest.mark.parametrize("name", ["records/ceara.nc", "records/franconia.nc"])
@pytest.mark.parametrize("step", [1, 5])
def test_nor_does_it_when_it_is_short_and_coarsely_read(name, step, shared):
    with xtail.open_dataset(shared(name)) as ds:
        part = ds.pr.isel(time=slice(-4000, None)).load()
    assert doubts(step * np.round(part / step)) == []


def test_only_ceara_s_years_of_zeros_and_some_totals_are_set_aside(record):
    touched = [one for one in record.tail.describe().screening if one.action != "kept"]
    found = {(one.check, len(one.sites)) for one in touched}
    assert found == {
        193: {("years_of_zeros", 3), ("totals_of_several_days", 2)},
        93: {("totals_of_several_days", 11)},
    }.get(record.sizes.get("station"), set())
    for one in touched:
        if one.check == "years_of_zeros":
            assert (*one.sites, one.n_values) == ("146", "186", "361", 1096)
            continue
        pr = record.pr.isel(station=np.isin(record.station.astype(str), one.sites))
        after_gap = pr.notnull() & pr.shift(time=1).isnull()
        suspect = after_gap if pr.sizes["station"] > 2 else pr.time.dt.dayofweek == 0
        assert (pr.where(suspect).mean("time") > 1.5 * pr.where(~suspect).mean("time")).all()


@pytest.mark.parametrize(
    ("spoil", "words", "readings"),
    [
        (lambda pr: pr, "", 1),
        (lambda pr: pr.where(pr.time.dt.dayofyear != 99, 999), "holds 999", 2),
        (lambda pr: pr.where(pr.time.dt.year > 1990, -2), "negative, such as -2", 2),
    ],
)
def test_values_are_read_again_only_for_a_cure_and_pairs_stay_lazy(spoil, words, readings, shared):
    with xtail.open_dataset(shared("data/stations/victoria.nc")) as ds:
        ds = (
            ds.isel(station=slice(8))
            .chunk(time=5000)
            .assign(pr=lambda ds: spoil(ds.pr).drop_attrs(deep=False))
        )
        ds, reads = watched(ds, "pr")
        pairs = ds.tail.pairwise()
        assert pairs.eta.chunks
        assert not reads
        messages = cautioned(ds.tail.fit_spatial, form="finite")[1]
    assert len(reads) == readings * ds.pr.data.npartitions
    assert words in " ".join(messages)
