"""What a summary says, set against the result's own numbers and the calls that it names."""

import html
import json
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import dask
import numpy as np
import pytest
import typer
import xarray as xr

import xtail
from support.results import KINDS, made
from support.samples import cells, gauges, quietly
from xtail.cli.commands import app
from xtail.results import schema
from xtail.summaries.summary import SUMMARIES
from xtail.summaries.wording import number, percent

pytestmark = quietly
SAVED = sorted((Path(__file__).parents[1] / "fixtures" / "format-1").glob("*.nc"))
TWO_SITES = [{"x": 0, "y": 0}, {"x": 10, "y": 0}]


def words(result):
    return " ".join(str(result.tail.summary()).split())


def numbers(text):
    found = re.findall(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?", text)
    return [float(one.replace(",", "")) for one in found]


def three_digits(*values):
    return pytest.approx([float(value) for value in values], rel=5.1e-3)


def with_limits(result, name):
    return [result[name + end] for end in ("", "_lower", "_upper")]


@pytest.fixture(scope="module")
def layered():
    """Two members in four seasons, on a grid with an empty cell, and their risk model."""
    rain = cells(3, 3, 4400).pr
    rain = xr.concat([rain, 2 * rain], xr.DataArray([1, 2], dims="member", name="member"))
    rain[..., 2, 2] = np.nan
    return rain, rain.tail.fit_risk(by="time.season")


def test_every_kind_of_result_has_a_summary():
    assert set(SUMMARIES) == set(schema.KINDS)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_reopened_result_has_the_same_summary(kind, tmp_path):
    fresh = made(kind).tail.summary()
    made(kind).to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as reopened:
        assert str(xtail.summary(reopened)) == str(fresh) == repr(fresh)
    assert numbers(fresh.answer) or kind == "compare"
    assert not re.search(r"\bnan\b|np\.|None|saved without|joined", str(fresh))
    assert html.escape(fresh.answer) in fresh._repr_html_()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_format_1_file_gives_the_answer_that_its_own_release_gave(path):
    released = Path(__file__).with_name("format_1_summaries.json").read_text(encoding="utf-8")
    then, now = json.loads(released)[path.stem], xr.load_dataset(path).tail.summary()
    assert now.answer == then["answer"]
    assert [" | ".join(row) for table in now.tables for row in table.rows] == then["rows"]
    assert not re.search("default form|at the fitted level|corrects it", str(now))


def test_a_file_without_warnings_tells_of_its_flags():
    fit = xr.load_dataset(SAVED[0].with_name("fit_spatial.nc"))
    fit["flag"].values, fit["n_flagged"].values = 2 + 8, np.array([0, 0, 0, 1234, 0, 0, 0, 0])
    first, *others = fit.tail.summary().warnings
    assert "saved without its warnings" in first
    assert [text.split(":")[0] for text in others] == ["at_bound", "no_convergence", "coarse_ties"]
    assert "1,234 pairs" in others[-1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_next_calls_run(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = gauges(count=8)
    names = {"xtail": xtail, "result": made(kind), "rain": rain}
    names |= {"x": rain.pr[:, -1], "y": rain.pr[:, -2]}
    steps = made(kind).tail.summary().steps
    assert steps
    for step in steps:
        eval(step.python, names)


def test_the_paper_s_fit_says_that_it_is_biased_and_names_its_data():
    rain = gauges(count=8)
    fit = rain.tail.fit_spatial(form="limit")
    summary = fit.tail.summary()
    assert "biased" in summary.caveat
    assert "use fit_risk" in summary.caveat
    assert "biased" not in words(made("fit_spatial"))
    data = "pr at 8 sites, 1951-01-01 to 1959-03-19 (3,000 time steps); 28 pairs fitted"
    assert summary.facts["Data"] == data
    middle = {name: np.sort(fit[name])[4] for name in ("eta", "reach")}
    expected = three_digits(fit.at_distance, middle["eta"], 0.5, 1, 0.6, middle["reach"])
    assert numbers(summary.answer) == expected


def test_a_bare_fit_says_what_eta_is_and_advises_no_other_option():
    fit = cells(3, 3, 4400).tail.fit_spatial()
    text = words(fit)
    assert "log p / log P(both sites exceed), at the fitted level p = 0.011." in text  # 50 / 4400
    assert not re.search("biased|thin=|method=|form=|uncertainty=|Season|Dry pairs", text)
    assert "mostly noise: sampling explains 80%" in words(fit.assign(noise_share=0.8))
    assert "mostly noise" not in words(fit.assign(noise_share=0.4))


def test_an_open_upper_limit_is_told_in_words():
    fit = made("fit_spatial").assign(beta_lower=120.0, beta_upper=np.inf)
    table = fit.tail.summary().tables[0]
    assert table.rows[1][1].endswith("(120 or more)")
    assert "upper limit on beta" in table.note


def test_a_shared_season_and_dry_pairs_are_lines_and_no_warnings():
    rain = cells(3, 3, 4400)
    # Rain in a quarter of the year makes joint exceedances four times as common.
    summary = rain.where(rain.time.dt.month <= 3, 0).tail.fit_spatial(k=400).tail.summary()
    assert numbers(summary.facts["Season"])[0] == pytest.approx(4, abs=0.2)
    assert summary.facts["Dry pairs"].startswith("for 36 pairs")
    assert not [text for text in summary.warnings if re.search("dry|season", text)]


def test_stability_is_told_along_k():
    result = cells(3, 3, 4400).tail.stability(k=[60, 120])
    table = result.tail.summary().tables[0]
    assert table.head[0] == "k"
    for row, k in zip(table.rows, (60, 120), strict=True):
        assert numbers(" ".join(row[:2])) == three_digits(k, *with_limits(result.sel(k=k), "alpha"))


def test_a_family_with_lasting_dependence_is_told_by_chi():
    pairs = gauges(count=8).tail.pairwise(family="husler_reiss")
    shown = numbers(pairs.tail.summary().answer)
    assert shown == three_digits(28, np.sort(pairs.m / pairs.k)[14])


def test_a_record_of_winters_says_so():
    rain = cells(3, 3, 4400)
    winters = rain.sel(time=rain.time.dt.season == "DJF")
    share = winters.sizes["time"] / 4400
    text = words(winters.tail.fit_risk().tail.return_level(10))
    assert f"which fill {share:.0%} of that time" in text
    assert "for that part alone" in text


def test_parameters_have_their_units_and_intervals():
    fit = made("fit_spatial")
    rows = {row[0]: numbers(row[1]) for row in fit.tail.summary().tables[0].rows}
    assert list(rows) == ["alpha", "beta (km)", "nugget", "ratio", "bearing (degrees)"]
    for heading, shown in rows.items():
        assert shown == three_digits(*with_limits(fit, heading.split()[0]))


@pytest.mark.slow
def test_a_risk_model_gives_what_return_level_and_curve_give(layered):
    model = layered[1]
    amounts, chances, _ = model.tail.summary().tables
    assert [row[:2] for row in amounts.rows[3:5]] == [["1", "SON"], ["2", "DJF"]]
    levels = model.tail.return_level([10, 100]).amount
    distances = numbers(" ".join(chances.head))
    for row, shared in zip(amounts.rows, chances.rows, strict=True):
        group = {"member": int(row[0]), "season": row[1]}
        # The fifth of the eight cells that have rain.
        middle = np.sort(levels.sel(group).values.reshape(2, 9))[:, 4]
        assert numbers(" ".join(row[2:])) == three_digits(*middle)
        curve = model.tail.curve(distances).sel(group)
        expected = 100 * np.transpose(with_limits(curve, "chi")).ravel()
        assert numbers(" ".join(shared[2:])) == pytest.approx(expected, abs=0.5)
    assert "at 8 sites" in words(model)


def test_a_joint_event_leads_with_its_likeliest_season(layered):
    joint = layered[1].sel(member=1).tail.joint_exceedance(TWO_SITES, amount=40)
    worst = joint.sel(season=joint.joint_return_period.idxmin("season"))
    summary = joint.tail.summary()
    assert summary.title == "Joint exceedance, fixed days, member 1"
    assert summary.answer.startswith(f"{worst.season.item()}, the likeliest of 4: Both sites")
    *shown, yearly = numbers(summary.answer.partition("once in")[2])
    assert shown == three_digits(*with_limits(worst, "joint_return_period"))
    assert yearly == pytest.approx(100 - 100 * np.exp(-1 / shown[0]), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "start"),
    [
        (
            {"amount": 50, "how": "any"},
            "At least 1 of the 3 sites exceeds 50 mm of 2-day rain once",
        ),
        ({"return_period": 2, "how": 2}, "At least 2 of the 3 sites exceed their own 2-year 2-day"),
        ({"amount": 60}, "All 3 sites exceed 60 mm of 2-day rain together once in"),
    ],
)
def test_a_joint_event_is_named_rightly(keywords, start):
    sites = [{"station": number} for number in (5, 6, 7)]
    assert (
        made("fit_risk")
        .tail.joint_exceedance(sites, **keywords)
        .tail.summary()
        .answer.startswith(start)
    )


def test_catchment_rain_leads_with_the_longest_period_that_the_record_supports():
    areal = made("areal")
    at = areal.sel(return_period=20)
    assert not at.extrapolated
    assert areal.extrapolated.sel(return_period=50)
    shown = numbers(areal.tail.summary().answer)
    assert shown[:5] == three_digits(20, 2, *with_limits(at, "amount"))


def test_the_median_return_level_has_its_own_site_s_interval(layered):
    levels = layered[1].sel(member=1, season="DJF").tail.return_level(10)
    flat = levels.stack(cell=("y", "x")).dropna("cell", subset=["amount"]).sortby("amount")
    expected = *with_limits(flat.isel(cell=4), "amount"), flat.amount[0], flat.amount[-1]
    assert numbers(levels.tail.summary().answer)[2:] == three_digits(*expected)


def test_validation_passes_and_fails_by_its_error_factor():
    check = made("validate")
    assert "passes" in check.assign(error_factor=1.49).tail.summary().answer
    assert "fails" in check.assign(error_factor=1.51).tail.summary().answer
    assert "cannot judge" in check.assign(error_factor=np.nan).tail.summary().answer


@pytest.mark.parametrize(
    ("chance", "change", "verdict"),
    [(0.04, 0.1, "is stronger"), (0.04, -0.1, "is weaker"), (0.06, 0.1, "no clear difference")],
)
def test_a_difference_has_the_direction_of_b_less_a(chance, change, verdict):
    result = made("difference").assign(p_value=chance, pooled_eta_difference=change)
    assert verdict in result.tail.summary().answer


CALLS = {
    "fit_spatial": lambda rain, _: rain.tail.fit_spatial(by="time.season", model="brown_resnick"),
    "pairwise": lambda rain, _: rain.tail.pairwise(by="time.season"),
    "chi": lambda rain, _: rain.tail.chi(by="time.season"),
    "reference": lambda rain, _: rain.tail.reference_field(site=TWO_SITES[0], by="time.season"),
    "difference": lambda rain, _: rain[:, :2200].tail.difference(rain[:, 2200:], by="time.season"),
    "validate": lambda rain, model: model.tail.validate(rain, sites=TWO_SITES),
    "levels": lambda _, model: model.tail.return_level([5, 500]),
    "curve": lambda _, model: model.tail.curve(20),
    "joint": lambda _, model: model.tail.joint_exceedance(TWO_SITES, p=[0.01, 0.001]),
    "conditional": lambda _, model: model.tail.conditional_field(TWO_SITES[0], amount=[30, 50]),
    "events": lambda _, model: model.tail.simulate(2, given=[TWO_SITES[0] | {"amount": 70}]),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_seasons_and_members_are_named_whole_and_selected(call, layered):
    result = CALLS[call](*layered)
    whole = words(result)
    assert all(word in whole for word in ("member", "DJF", "SON"))
    assert not re.search(r"\bnan\b|joined", whole)
    assert result.sel(member=2, season="JJA").tail.summary().title.endswith("member 2, JJA")


@pytest.mark.slow
def test_a_season_without_a_fit_leaves_the_others_their_answer():
    rain = cells(3, 3, 4400).pr
    rain = rain.where(rain.time.dt.season != "DJF", 0)
    for fit in (rain.tail.fit_spatial(by="time.season"), rain.tail.fit_risk(by="time.season")):
        summary = fit.tail.summary()
        assert "DJF" not in summary.answer
        assert summary.tables[0].rows[0][:2] == ["DJF", "-"]
        assert "Nothing could be fitted" in words(fit.sel(season="DJF"))


@pytest.mark.slow
def test_joined_fits_do_not_take_the_first_one_s_dates():
    rain = cells(3, 3, 4400)
    fits = [rain.isel(time=part).tail.fit_risk() for part in (slice(2200), slice(2200, None))]
    joined = xr.concat(fits, "period", data_vars="all")
    assert "1951" in words(fits[0])
    for result in (joined, joined.tail.return_level(5)):
        assert "1951" not in words(result)
        assert "joined along period" in words(result)


def test_lazy_results_are_not_computed():
    def refuse(*_, **__):
        raise AssertionError("computed")

    lazy = gauges(count=8).chunk()
    results = {
        "28 pairs are lazy": lazy.tail.pairwise(),
        "1,000,000 simulated fields": made("fit_risk").tail.simulate(1_000_000),
        "3,000 independent fields": lazy,
        "for 28 pairs": made("chi").chunk(),
    }
    with dask.config.set(scheduler=refuse):
        for expected, result in results.items():
            assert expected in words(result)


def test_a_simulation_gives_its_true_parameters():
    text = words(cells(3, 3, 4400))
    assert "4,400 independent fields of the inverted Brown–Resnick model, on 9 sites" in text
    assert "alpha = 1, beta = 60" in text
    assert "not in mm" in words(made("fit_spatial").tail.simulate(3, seed=0))


def test_users_text_stays_text():
    class Page(HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.text = set(), ""

        def handle_starttag(self, tag, _):
            self.tags.add(tag)

        def handle_data(self, data):
            self.text += data

    name = "<b>A&B</b>\x1b[31m\n$x$"
    rain = gauges(count=8).rename(pr="<i>rain").assign_coords(station=[*"abcdefg", name])
    model = rain.tail.fit_risk("<i>rain")
    summary = model.tail.joint_exceedance(
        [{"station": name}, {"station": "g"}], p=0.01
    ).tail.summary()
    page = Page()
    page.feed(summary._repr_html_())
    assert not page.tags & {"b", "i"}
    for text in (page.text, str(summary)):
        assert r"<b>A&B</b>\x1b[31m\n$x$" in text
        assert "<i>rain" in text


def test_the_shell_gets_commands_on_the_quoted_file():
    summary = made("fit_risk").tail.summary()
    assert "xtail validate 'my model.nc' RAIN" in summary.text(file="my model.nc")
    assert ".tail." not in summary.text(file="model.nc", warnings=False)
    assert "Next" not in summary.text(steps=False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_next_commands_are_the_command_line_s(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("RAIN").touch()
    made(kind).to_netcdf("saved.nc")
    lines = made(kind).tail.summary().text(file="saved.nc").partition("\nNext")[2].splitlines()
    for line in lines[2::2]:
        program, name, *arguments = shlex.split(line)
        assert program == "xtail"
        # Parsing alone refuses an unknown flag, and a missing or surplus argument.
        typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert bool(lines) == any(step.shell for step in made(kind).tail.summary().steps)


def test_what_is_no_result_is_refused():
    fit = made("fit_spatial")
    for given, cause in [
        (gauges().drop_attrs(), "describe"),
        (fit.eta, "whole Dataset"),
        (fit.drop_vars("beta"), "lost its variable 'beta'"),
        (made("areal").drop_vars("area"), "lost its variable 'area'"),
        (made("fit_risk").isel(replicate=0), "whole result along 'replicate'"),
        (fit - fit, "arithmetic"),
        (made("pairwise").isel(pair=[]), "nothing along 'pair'"),
        (fit.assign_attrs(xtail_format=schema.FORMAT + 1), "Upgrade"),
    ]:
        with pytest.raises(xtail.XtailError, match=cause):
            xtail.summary(given)


def test_numbers_have_three_digits_and_no_chance_rounds_to_certainty():
    assert [number(x) for x in (0.012345, 999.7, 36525, 2e12, np.nan)] == [
        *("0.0123", "1,000", "36,500", "2e+12", "-")
    ]
    assert [percent(x) for x in (0.0069, 0.4512, 0.999, 1)] == ["0.69%", "45%", "over 99%", "100%"]
