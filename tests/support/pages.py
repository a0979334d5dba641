"""The manual's pages, and their code.

`python -m support.pages [PAGE ...]`, run in tests/, draws their pictures again in docs/images.
"""

import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt

from xtail.cli.demo import run_demo

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DEMO_INPUTS = ("rain.nc", "basins.geojson")


def blocks(page, language):
    """Each fenced block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    found = re.finditer(rf"^```{language}\n(.*?)^```$", text, flags=re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def run_page(page, demo):
    """Run its Python in the current folder, beside the files that the demo leaves to try."""
    for name in DEMO_INPUTS:
        shutil.copy(demo / name, name)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
        # A plot's faults show only when it is drawn.
        for number in plt.get_fignums():
            plt.figure(number).draw_without_rendering()
        plt.close("all")


def redraw(pages):
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as demo:
        run_demo(Path(demo))
        shutil.copy(Path(demo, "demo.png"), ROOT / "docs/images")
        for page in pages:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                run_page(page, Path(demo))
                for picture in Path().glob("*.png"):
                    if f"images/{picture})" in page.read_text(encoding="utf-8"):
                        shutil.copy(picture, ROOT / "docs/images")


if __name__ == "__main__":
    redraw([page for page in PAGES if page.stem in sys.argv[1:] or not sys.argv[1:]])
