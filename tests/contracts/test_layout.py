"""The folders stay easy to find one's way in."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE, TESTS = ROOT / "src/xtail", ROOT / "tests"


def folders(parent):
    """Those that hold Python files, and so not the caches that a move leaves behind."""
    return {path.parent.relative_to(parent) for path in parent.rglob("*.py")}


def test_the_core_has_at_most_ten_loose_files():
    loose = [path.name for path in (SOURCE / "core").glob("*.py")]
    assert 0 < len(loose) <= 10, loose


def test_each_test_folder_is_named_after_a_source_folder():
    strays = folders(TESTS) - folders(SOURCE)
    assert {path.parts[0] for path in strays} <= {"contracts", "fixtures", "support"}
