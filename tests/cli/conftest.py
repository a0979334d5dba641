import pytest

from support.pictures import rain
from xtail.cli import main


@pytest.fixture
def xtail_says(tmp_path, monkeypatch, capsys):
    """Run a command beside rain.nc, check its status, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    rain().to_netcdf("rain.nc")

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else [str(word) for word in line])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run
