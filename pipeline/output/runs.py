"""The record that each run leaves: when and where it ran, with which settings, and how it went."""

import json
from contextlib import suppress
from typing import Any

from satarc.pipeline.output.paths import RUNS
from satarc.writers.storage import StoragePath

RUNS_SHOWN = 10


def past_runs(out: StoragePath, most: int = RUNS_SHOWN) -> list[dict[str, Any]]:
    folder, runs = out / RUNS, []
    for name in [name for name in folder.children() if name.endswith(".json")][-most:]:
        with suppress(ValueError):
            runs.append(json.loads((folder / name).read()))
    return runs
