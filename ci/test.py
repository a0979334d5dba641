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
    run(program("python"), "-m", "pytest", "-n", "2", *sys.argv[1:], cwd=ROOT, env=variables)
