"""The plug-in of docs/adding-a-format.md, found through the entry point that its pyproject.toml declares."""

import ast
import struct
import tomllib
from pathlib import Path

import xarray as xr

from satarc import plugin
from tests.processes import run

EXAMPLE = Path(__file__).parents[1] / "docs/example-plugin"


def test_example_plug_in_converts_overlapping_logs(tmp_path, monkeypatch):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    (installed := tmp_path / "site/satarc_beacon-1.0.dist-info").mkdir(parents=True)
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    [(group, points)] = project["entry-points"].items()
    (installed / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
    monkeypatch.setenv("PYTHONPATH", f"{EXAMPLE}:{installed.parent}")
    (logs := tmp_path / "logs").mkdir()
    for name, hours in (("first", [22, 23]), ("second", [23, 24])):
        records = b"".join(struct.pack(">Ihh", 1617926400 + 3600 * hour, 7000 + hour, -hour) for hour in hours)
        (logs / name).write_bytes(b"BCN1" + records + b"cut")

    done = run("satarc", "convert", logs, "--out", tmp_path / "out", "--platform", "cube1")
    assert "2 files: 2 stores written, 2 with damage" in done.stdout, done.stdout + done.stderr
    dataset = xr.open_dataset(tmp_path / "out", engine="satarc", product="beacon", platform="cube1")
    assert dataset.time.dt.strftime("%F %H").values.tolist() == ["2021-04-09 22", "2021-04-09 23", "2021-04-10 00"]
    assert dataset.battery.round(3).values.tolist() == [7.022, 7.023, 7.024]


def test_plugin_offers_all_that_the_formats_import_from_what_they_share():
    readers = Path(__file__).parents[1] / "readers"
    shared = {f"satarc.readers.{path.stem}" for path in readers.glob("*.py")} - {"satarc.readers.derivation"}
    imports = (node for path in readers.glob("*/**/*.py") for node in ast.walk(ast.parse(path.read_text())))
    used = {name.name for node in imports if getattr(node, "module", "") in shared for name in node.names}
    assert {"Piece", "best_copies"} <= used
    assert used - {*plugin.__all__, *plugin.ccsds.__all__, *plugin.hdf5.__all__} == set()
