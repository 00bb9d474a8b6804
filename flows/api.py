"""The conversion as a Python function."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, Literal

from satarc.pipeline import convert as pipeline
from satarc.pipeline.compute.progress import Progress, Supervisor
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.config.settings import Settings
from satarc.pipeline.summary import Summary

PathLike = str | os.PathLike[str]


def convert(
    sources: PathLike | Sequence[PathLike] | None = None,
    out: PathLike | None = None,
    *,
    config: PathLike | None = None,
    exclude: PathLike | Sequence[PathLike] | None = None,
    format: Literal["zarr", "netcdf", "both", "zip"] | None = None,
    shards: bool | None = None,
    delta: bool | None = None,
    since: str | date | None = None,
    until: str | date | None = None,
    products: str | Sequence[str] | None = None,
    platform: str | None = None,
    derive: str | Sequence[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    prefect: bool | None = None,
    fail_on: Literal["any", "new"] | None = None,
    dry_run: bool | None = None,
    force: bool | None = None,
    allow_shrink: bool | None = None,
) -> Summary:
    """Do what `satarc convert` does, and return its summary.

    The arguments are the settings of the same names. One that is None comes from the environment or `config`, or
    takes its default. A bad file raises nothing: it is listed in the summary's `failed`.

    Raises:
        UsageError: a setting is wrong, and nothing was done.
        SatarcError: the run could not go on; for instance, the output's disk is full.
    """
    given = {name: value for name, value in locals().items() if name in Settings.model_fields}
    return run(load_settings(config, **given), Progress(), prefect=prefect)


def run(settings: Settings, progress: Progress, *, prefect: bool | None) -> Summary:
    api = prefect_api()
    if prefect or (prefect is None and api):
        from satarc.flows.prefect_launch import run_as_flow

        return run_as_flow(settings, progress, api)
    return pipeline.convert(settings, Supervisor(progress))


def prefect_api() -> str | None:
    """Return the API that Prefect is set to use, without the seconds that importing Prefect takes."""
    if url := os.environ.get("PREFECT_API_URL"):
        return url
    with suppress(OSError, ValueError, KeyError, TypeError):
        return str(tomllib.loads(Path("prefect.toml").read_text())["api"]["url"])
    with suppress(OSError, ValueError, KeyError, TypeError):
        home = Path(os.environ.get("PREFECT_HOME", "~/.prefect"))
        profiles = tomllib.loads(
            Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")).expanduser().read_text()
        )
        return (
            str(profiles["profiles"][os.environ.get("PREFECT_PROFILE") or profiles["active"]]["PREFECT_API_URL"])
            or None
        )
    return None
