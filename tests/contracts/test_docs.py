"""The manual's code runs as it is printed."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer
import xarray as xr

from xtail.cli import main
from xtail.cli.commands import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """Each fenced block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```$", text, flags=re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
        # A plot's faults show only when it is drawn.
        for number in plt.get_fignums():
            plt.figure(number).draw_without_rendering()
        plt.close("all")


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
