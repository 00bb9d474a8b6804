"""A backfill as a job array on a real SLURM, beside the schedule."""

import os

from satarc import convert
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.convert import convert as run_pipeline
from tests.outputs import periods, published_bytes
from tests.processes import BIN, wait_for


def test_array_of_three_years_with_a_scheduled_run_beside_it_gives_the_bytes_of_one_run(
    slurm, toy, out, tmp_path, monkeypatch
):
    raw, tiles, gate = tmp_path / "raw", tmp_path / "tiles", tmp_path / "gate"
    for year in (2018, 2019, 2020):
        toy.write(raw / f"{year}-picture.toy", [f"{year}-04-07T03"], "image")
        toy.write(raw / f"{year}-last.toy", [f"{year}-12-31T23", f"{year + 1}-01-01T00"], value=year)
    os.utime(incoming := toy.write(raw / "incoming/new.toy", ["2021-01-01T09", "2021-01-02T09"]), (0, 0))
    convert(raw, tmp_path / "one run")
    tiles.mkdir()
    monkeypatch.setenv("TOY_TILE_LOG", str(tiles))
    monkeypatch.setenv("TOY_TILE_GATE", str(gate))
    span = "--since $((2018 + SLURM_ARRAY_TASK_ID))-01-01 --until $((2019 + SLURM_ARRAY_TASK_ID))-01-01"
    script = f"{BIN}/satarc convert {raw} --out {out} {span} --workers 1"
    array = slurm("sbatch", "--parsable", "--array=0-2", f"--output={tmp_path}/%a.log", "--wrap", script).strip()
    wait_for(lambda: len({tile.name.split("-")[0] for tile in tiles.iterdir()}) == 3)

    # All three jobs are now in the middle of building, and stay there until the gate opens.
    scheduled = run_pipeline(load_settings(sources=incoming.parent, out=out).scheduled())
    assert (periods(scheduled.written), scheduled.failed) == (["20210101", "20210102"], [])
    gate.touch()
    wait_for(lambda: not slurm.jobs())
    states = slurm("squeue", "--noheader", "--array", "--states=all", f"--jobs={array}", "--format=%T").split()
    assert states == ["COMPLETED"] * 3, [log.read_text() for log in tmp_path.glob("*.log")]
    assert published_bytes(out) == published_bytes(tmp_path / "one run")
