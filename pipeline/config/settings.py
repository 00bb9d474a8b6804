"""The settings of a run. The tables of `docs/settings.md` are made from the descriptions here."""

import os
import re
import time
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from satarc.pipeline import registry
from satarc.pipeline.config.parsing import matching_products, parse_limit, parse_platform, split_names
from satarc.pipeline.errors import unknown
from satarc.readers.contract import Product
from satarc.readers.times import SECOND
from satarc.writers.storage import check_output_location

_SECRET = re.compile(
    r"://[^/@]*:[^/]*@|://.*[?&][\w-]*(signature|sig|token|key|credential|password|secret)[\w-]*=", re.I
)
NO_DERIVATION = "none"
NO_SOURCE = "no source is given; name a file, folder or URL"
_SUFFIXES = {"zarr": [".zarr"], "netcdf": [".nc"], "both": [".zarr", ".nc"], "zip": [".zarr.zip"]}
DEFAULT_SCENE_WAIT_SECONDS = 1800
_WHEN_SCHEDULED = {"settle_seconds": 120, "scene_wait_seconds": DEFAULT_SCENE_WAIT_SECONDS, "fail_on": "new"}


def _location(value: object) -> object:
    """Keep secrets out at the door, so that no log, catalog or Prefect parameter can ever hold one."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        return text
    if _SECRET.search(text):
        raise ValueError("the URL holds a credential; give it through the environment or fsspec's configuration")
    if not text.strip():
        raise ValueError("the path is empty")
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{text!r} holds a control character; in TOML, put a path with backslashes in single quotes")
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise ValueError(f"{text} is a Windows path; give the path as this machine sees it")
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        raise ValueError(f"{text!a} cannot be a path in this locale; set LANG=C.UTF-8") from None
    return text


def _names(value: object) -> object:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple | set | frozenset) or not all(isinstance(item, str) for item in items):
        return value
    return split_names(items)


def _time(value: object) -> datetime:
    return parse_limit(value if isinstance(value, date) else str(value))


Location = Annotated[str, BeforeValidator(_location)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Time = Annotated[datetime, BeforeValidator(_time)]


class Cluster(BaseModel):
    """Workers started through a batch system."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["slurm", "pbs"] = Field(description="The batch system.")
    cores: int = Field(ge=1, description="Cores in one job. Each runs one worker.")
    memory: str = Field(description='Memory of one job, such as "20GB". See [how much to allow](clusters.md#memory).')
    walltime: str = Field(default="01:00:00", description="Time limit of one job.")
    queue: str | None = Field(default=None, description="The queue or partition.")
    account: str | None = Field(default=None, description="The account to charge.")
    interface: str | None = Field(
        default=None, description='The network interface that reaches the nodes, such as "ib0".'
    )
    min_jobs: int = Field(default=0, ge=0, description="Jobs kept while there is nothing to do.")
    max_jobs: int = Field(default=4, ge=1, description="The most jobs at once. Their number follows the work.")
    directives: tuple[str, ...] = Field(default=(), description="More directives for the job script.")
    prologue: tuple[str, ...] = Field(default=(), description="Shell lines to run before the workers start.")


class Compute(BaseModel):
    """Where the work is done."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    workers: int | None = Field(
        default=None,
        ge=1,
        description="Local dask workers; 1 works in-process. By default 1 for a small job, else one a core.",
    )
    scheduler: Location | None = Field(default=None, description="The address of a running dask scheduler.")
    cluster: Cluster | None = Field(default=None, description="A batch cluster to start; see below.")
    worker_wait_seconds: float = Field(
        default=120, gt=0, description="End the run if its scheduler has no worker for this long, and no job is queued."
    )


class Settings(Compute):
    sources: tuple[Location, ...] = Field(
        default=(), description="Files, folders, globs or URLs to convert. None are needed to change the format."
    )
    out: Annotated[Location, AfterValidator(check_output_location)] = Field(
        description="The folder or URL of the output."
    )
    exclude: tuple[Location, ...] = Field(
        default=(), description="Leave out the files and folders whose name or path matches one of these globs."
    )
    format: Literal["zarr", "netcdf", "both", "zip"] | None = Field(
        default=None,
        description="The [kind of store](output.md#formats) to write. By default stores keep theirs, or are `zarr`.",
    )
    shards: bool | None = Field(
        default=None,
        description="Write images in [shards](output.md#images). By default stores keep their choice, or it is true.",
    )
    delta: bool | None = Field(
        default=None,
        description="Store ABI counts [as differences](output.md#images). By default stores keep their choice, "
        "or it is false.",
    )
    since: Time | None = Field(default=None, description="Build only periods that end after this time.")
    until: Time | None = Field(default=None, description="Build only periods that start before this time.")
    products: Names = Field(default=(), description="Build only products that match one of these globs.")
    platform: Annotated[str, AfterValidator(parse_platform)] | None = Field(
        default=None, description="The platform of sources that do not name their own."
    )
    derive: Names = Field(
        default=(),
        description='Variables to add where products offer them. A store keeps those it has, unless "none" is given.',
    )
    settle_seconds: float | None = Field(
        default=None,
        ge=0,
        description="Leave a file for the next run if it changed this recently: 0, or 120 when scheduled.",
    )
    scene_wait_seconds: float | None = Field(
        default=None,
        ge=0,
        description="Leave a scene that is still arriving for a later run, for this long at most: "
        f"{DEFAULT_SCENE_WAIT_SECONDS} when scheduled or when `settle_seconds` is set, and otherwise 0.",
    )
    wait_seconds: float = Field(
        default=3600,
        ge=0,
        description="How long to wait for a day that [another run](operations.md#several-runs-at-once) is working on.",
    )
    fail_on: Literal["any", "new"] | None = Field(
        default=None,
        description="The failures that fail a run: any, or when scheduled only [new ones](schedules.md#alerts).",
    )
    dry_run: bool = Field(default=False, description="Say what would be built, and why; write nothing.")
    force: bool = Field(default=False, description="Read and rebuild all that is asked for, even if it is up to date.")
    allow_shrink: bool = Field(
        default=False, description="Drop from the stores the data of sources that are gone or were cut short."
    )
    options: dict[str, dict[str, Any]] = Field(
        default={}, description="A table for each format's own settings; see below."
    )

    @field_validator("sources", "exclude", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, str | os.PathLike) else value

    @field_validator("format", "fail_on", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("products")
    @classmethod
    def _known_products(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in patterns:
            if not matching_products([pattern], registry.products()):
                families = {name.partition("-")[0] + "-*" for name in registry.products() if "-" in name}
                raise ValueError(unknown("product", pattern, {*registry.products(), *families}))
        return patterns

    @field_validator("derive")
    @classmethod
    def _known_derivations(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        offered = {name for product in registry.products().values() for name in product.derivable}
        for name in set(names) - offered - {NO_DERIVATION}:
            raise ValueError(unknown("variable to derive", name, offered))
        return names

    @field_validator("options")
    @classmethod
    def _known_options(cls, tables: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        readers = registry.reader_types()
        for name, table in tables.items():
            if name not in readers:
                raise ValueError(unknown("format", name, readers))
            for key in table.keys() - readers[name].options_type.model_fields:
                raise ValueError(unknown(f"{name} option", key, readers[name].options_type.model_fields))
        # A dump leaves out the options that change no result, which the readers need all the same.
        return {
            name: table | readers[name].options_type(**table).model_dump(mode="json", exclude_unset=True)
            for name, table in tables.items()
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.since and self.until and self.since >= self.until:
            raise ValueError("until must be later than since; a date means its first instant, so name the day after")
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.cluster)) > 1:
            raise ValueError("choose one of workers, scheduler and cluster")
        return self

    def scheduled(self) -> Self:
        """Return these settings with the defaults of a scheduled run."""
        return self.model_copy(update={k: value for k, value in _WHEN_SCHEDULED.items() if getattr(self, k) is None})

    @property
    def suffixes(self) -> frozenset[str]:
        """Of the stores that are asked for."""
        return frozenset(_SUFFIXES[self.format] if self.format else ())

    @property
    def layout_choices(self) -> dict[str, bool]:
        return self.model_dump(include={"shards", "delta"}, exclude_none=True)

    @property
    def scene_wait(self) -> float:
        default = DEFAULT_SCENE_WAIT_SECONDS if self.settle_seconds else 0
        return default if self.scene_wait_seconds is None else self.scene_wait_seconds

    def is_recent(self, modified: float) -> bool:
        """Say whether a file was written so lately that the rest of its last scenes may yet come in the next."""
        return abs(time.time() - modified) < self.scene_wait

    def selects(self, product: Product, start: int, stop: int) -> bool:
        """Say whether any of a product between two instants is asked for."""
        patterns = [pattern for pattern in self.products or ("*",) if pattern != "*" or not product.on_request]
        return bool(matching_products(patterns, [product.name])) and self.overlaps(start, stop)

    def overlaps(self, start: int, stop: int) -> bool:
        ends_after = self.since is None or stop > self.since.timestamp() * SECOND
        return ends_after and (self.until is None or start < self.until.timestamp() * SECOND)
