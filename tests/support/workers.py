"""Plugins for the test cluster, here so that its worker processes can import them."""

import os
import signal
import tempfile

from distributed import WorkerPlugin


class OwnFolder(WorkerPlugin):
    """Each worker as on a host of its own: no temporary folder in common."""

    def __init__(self, parent):
        self.parent = parent

    def setup(self, worker):
        tempfile.tempdir = tempfile.mkdtemp(dir=self.parent)
        os.chdir(tempfile.tempdir)


class DiesOnce(WorkerPlugin):
    """The first worker to start a block of pairs is killed, with the ranks that it holds."""

    def __init__(self, mark):
        self.mark = mark

    def transition(self, key, start, finish, **_):
        if finish == "executing" and str(key).startswith("block") and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    # Even without a dashboard, a scheduler would take port 8787 from the next one.
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
