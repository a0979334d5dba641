"""Build the manual as a site in build/manual: python ci/manual.py [--pictures]

Any warning fails it. With --pictures, the pages' own code first draws their pictures again.
"""

import shutil
import sys

from environment import ROOT, prepare, program, run

if __name__ == "__main__":
    prepare("[dev]")
    if "--pictures" in sys.argv[1:]:
        run(program("python"), "-m", "support.pages", cwd=ROOT / "tests")
    site = ROOT / "build" / "manual"
    # Sphinx warns only of the pages that it reads anew.
    for stale in (site, ROOT / "docs" / "generated"):
        shutil.rmtree(stale, ignore_errors=True)
    run(program("sphinx-build"), "--fail-on-warning", "--quiet", ROOT / "docs", site)
    print(f"The manual starts at {site / 'index.html'}")
