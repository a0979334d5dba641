"""CPU times of the same call in the released version and in this one, taken in one run."""

import ast
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASED = "ab58a89"
ROOT = Path(__file__).resolve().parents[1]

_SERVE = """
import ast, sys, time, warnings
import dask, xtail
dask.config.set(scheduler="synchronous")
warnings.simplefilter("ignore", xtail.XtailWarning)
names = {"xtail": xtail}
for line in sys.stdin:
    names["answer"], start = None, time.process_time()
    exec(ast.literal_eval(line), names)
    print(repr((time.process_time() - start, names["answer"])), flush=True)
"""


class Version:
    """A process on one thread that has imported xtail from a checkout, and keeps its variables."""

    def __init__(self, process):
        self._process = process

    def run(self, code):
        """The CPU seconds that the code took, and the plain value that it left in `answer`."""
        print(repr(code), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"This failed, with the error above: {code}")
        return ast.literal_eval(line)


@contextmanager
def version(checkout=ROOT):
    path = os.pathsep.join([str(Path(checkout, "src")), str(ROOT / "benchmarks")])
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    with subprocess.Popen(
        [sys.executable, "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | threads | {"PYTHONPATH": path},
    ) as process:
        started = Version(process)
        source = Path(started.run("answer = xtail.__file__")[1])
        if not source.is_relative_to(Path(checkout, "src").absolute()):
            raise SystemExit(f"xtail came from {source}. Is {checkout} a checkout of it?")
        yield started


def extract(folder):
    """Write the released source there, from this repository's history."""
    archive = subprocess.check_output(["git", "archive", RELEASED, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


@contextmanager
def released(checkout=None):
    """The released version, from a checkout of it, or else from this repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        if checkout is None:
            extract(folder)
        with version(Path(checkout or folder).resolve()) as started:
            yield started
