"""The rules for skipping, which conftest.py sets, tried on a small suite of their own."""

import os
from pathlib import Path

import pytest

from tests.processes import run

SUITE = """
import pytest

@pytest.mark.reference
def test_skips_inside(): pytest.skip("one file is missing")

@pytest.mark.skipif(True, reason="not today")
@pytest.mark.reference
def test_skips_by_a_mark(): pass

def test_has_the_fixture_but_no_mark(reference): assert reference.parent.is_dir()

def test_needs_no_reference(): pytest.skip("no browser")
"""


@pytest.mark.parametrize(
    ("folder", "status", "skips", "totals"),
    [
        ("absent", 0, "Skipped: 2 (no reference files in ", "5 skipped"),
        (".", 1, "Skipped: 1 (no browser)", "1 failed, 1 passed, 1 skipped, 2 errors"),
    ],
)
def test_reference_tests_may_skip_only_without_their_folder(tmp_path, folder, status, skips, totals):
    (tmp_path / "test_suite.py").write_text(SUITE)
    (tmp_path / "test_module.py").write_text("import pytest; pytest.importorskip('no_such_module')")
    environment = os.environ | {
        "SATARC_REFERENCE_DATA": folder,
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    options = "-q -p tests.conftest -o markers=reference --continue-on-collection-errors"
    result = run("pytest", *options.split(), cwd=tmp_path, env=environment)
    lines = result.stdout.splitlines()
    assert (result.returncode, lines[-1].partition(" in ")[0]) == (status, totals), result.stdout
    assert sum(line.startswith(skips) for line in lines) == 1
