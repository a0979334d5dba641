"""Run the demo as installed from a wheel, and from a git URL: python ci/installed.py

Each gets an empty environment outside the checkout, with no extras. The URL gives the last commit.
"""

import os
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from environment import ROOT, install, prepare, program, run


def check(requirement, folder):
    environment = folder / "environment"
    venv.create(environment, symlinks=os.name != "nt")
    install(requirement, environment=environment)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run(program("xtail", environment), "demo", "-o", "demo", cwd=folder, env=variables)
    for name in ("fit.nc", "model.nc", "eta.png", "curve.png", "levels.png", "demo.png"):
        if not (folder / "demo" / name).is_file():
            sys.exit(f"Installed from {requirement}, the demo wrote no {name}.")
    print(f"The demo runs when installed from {requirement}", flush=True)


if __name__ == "__main__":
    prepare("[dev]")
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        folder = Path(name)
        # Left to itself, build makes the wheel from the source archive, so both are checked.
        run(program("python"), "-m", "build", "--outdir", folder / "dist", ROOT)
        requirements = [next(folder.glob("dist/*.whl")), f"xtail @ git+{ROOT.as_uri()}"]
        list(pool.map(check, requirements, [folder / "wheel", folder / "git"]))
