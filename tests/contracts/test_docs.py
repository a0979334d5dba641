"""The manual's code runs as it is printed."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer
import xarray as xr

import xtail
from support.pages import PAGES, ROOT, blocks, run_page
from xtail.cli import main
from xtail.cli.commands import app
from xtail.cli.demo import run_demo


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run_demo(folder)
    return folder


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, demo):
    run_page(page, demo)
    shown = re.findall(r'savefig\("(.+?)"', "".join(blocks(page, "python")))
    assert [name for name in shown if not Path(name).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/api.md").read_text(encoding="utf-8").split())
    public = {*xtail.__all__, *(f"plot.{name}" for name in xtail.plot.__all__)}
    assert public - listed == {"__version__", "plot"}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "examples/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!\w+://)([^)#]+)[^)]*\)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_command_line_page_runs_and_its_demo_finds_the_truth(capsys):
    lines = "".join(blocks(ROOT / "docs/command-line.md", "console")).splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("xtail ")]
    assert {words[0] for words in commands} == set(typer.main.get_command(app).commands)
    for words in commands:
        with pytest.raises(SystemExit) as stop:
            main(words)
        assert stop.value.code == 0, capsys.readouterr().err
        for flag in {"-o", "--map", "--plot"} & set(words):
            assert Path(words[words.index(flag) + 1]).exists()

    fit, rain = xr.load_dataset("demo/fit.nc"), xr.load_dataset("demo/rain.nc")
    printed = capsys.readouterr().out
    for name in ("alpha", "beta"):
        assert abs(fit[name] - rain.attrs[name]) < 4 * fit[f"{name}_se"]
        assert re.search(rf"{name}.* {rain.attrs[name]:g} +{float(fit[name]):.3g} \(", printed)
    assert re.search(r"50 mm in a day once in \d+ years \(95% interval \d+ to \d+\)", printed)
    for name in ("eta", "curve", "madrid", "levels", "demo"):
        assert plt.imread(f"demo/{name}.png").std() > 0.05
