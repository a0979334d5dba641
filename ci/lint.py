"""Set up .venv and check style, types and layers: python ci/lint.py"""

import subprocess
import sys

from environment import ROOT, prepare, program

CHECKS = (("ruff", "check", "."), ("ruff", "format", "--check", "."), ("mypy",), ("lint-imports",))

if __name__ == "__main__":
    prepare("[dev]")
    failed = [
        " ".join(check)
        for check in CHECKS
        if subprocess.run([program(check[0]), *check[1:]], cwd=ROOT, check=False).returncode
    ]
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
