"""Set up .venv and run the tests: python ci/test.py [pytest's options]

Tests on real data run where XTAIL_TEST_DATA names their folder, and skip otherwise.
"""

import os
import sys
from pathlib import Path

from environment import ROOT, prepare, program, run

if __name__ == "__main__":
    prepare("[dev]")
    variables = dict(os.environ)
    if variables.get("XTAIL_TEST_DATA"):
        variables["XTAIL_TEST_DATA"] = str(Path(variables["XTAIL_TEST_DATA"]).resolve())
    options = "-n", "2", "-rfEs", "--no-fold-skipped"  # Name each skipped test, and say why.
    run(program("python"), "-m", "pytest", *options, *sys.argv[1:], cwd=ROOT, env=variables)
