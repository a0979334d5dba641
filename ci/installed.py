"""Install from a wheel and from a git URL, and run the demo: python ci/installed.py

Each gets an empty environment outside the checkout, with no extras. The URL gives the last commit.
"""

import os
import sys
import tempfile
import venv
from pathlib import Path

from environment import ROOT, install, prepare, program, run


def installed(requirement, environment):
    """The names of the package's files, once it is installed there."""
    venv.create(environment, symlinks=os.name != "nt")
    install(requirement, environment=environment)
    (package,) = environment.rglob("site-packages/xtail")
    return {
        path.relative_to(package) for path in package.rglob("*") if "__pycache__" not in path.parts
    }


if __name__ == "__main__":
    prepare("[dev]")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Left to itself, build makes the wheel from the source archive, so both are checked.
        run(program("python"), "-m", "build", "--outdir", folder / "dist", ROOT)
        from_wheel = installed(next(folder.glob("dist/*.whl")), folder / "wheel")
        if odd := from_wheel ^ installed(f"xtail @ git+{ROOT.as_uri()}", folder / "git"):
            sys.exit(f"Only one of the wheel and the last commit has {sorted(map(str, odd))}.")
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        run(program("xtail", folder / "git"), "--version", cwd=folder, env=variables)
        run(program("xtail", folder / "wheel"), "demo", "-o", "demo", cwd=folder, env=variables)
        for file in ("fit.nc", "model.nc", "eta.png", "curve.png", "levels.png", "demo.png"):
            if not (folder / "demo" / file).is_file():
                sys.exit(f"Installed from the wheel, the demo wrote no {file}.")
        print("The wheel and the git URL install the same files, and the demo runs")
