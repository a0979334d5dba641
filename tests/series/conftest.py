import pytest


@pytest.fixture(autouse=True, scope="module")
def _fewest_series():
    """On records this small, `validate` would simulate three times as many."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("xtail.series.validate_series._SIMULATED_VALUES", 0)
        yield
