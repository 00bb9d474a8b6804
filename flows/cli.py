"""The command line's grammar. It imports nothing slow, so that `--help` and mistakes are answered at once."""

import argparse
import os
import re
import signal
import sys
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from satarc.pipeline.errors import SatarcError, UsageError, unknown

_SOURCE = "a raw file, a folder, a glob or a URL; compressed files and tar or zip bundles are unpacked"
_OUTPUT = "the folder or URL that was given to `satarc convert` as --out"

_EXAMPLES = {
    "convert": [
        "archive --out out",
        "archive --out out --product sem2 --since 2021-04-09 --until 2021-04-10",
        "--config conf/laptop.toml --dry-run",
    ],
    "inspect": ["archive/sem2"],
    "formats": ["--json"],
    "sample": ["archive --only sem2 --only grb"],
    "status": ["out", "out --safe-to-delete"],
    "verify": ["out --workers 2"],
    "reproduce": ["out/sem2/noaa19/2021/sem2_noaa19_20210409.zarr --sources archive"],
    "report": ["out --to report.html --product 'abi-*'"],
    "plot": [
        "archive/grb --to picture.png",
        "out --product abi-meso1-c13 --time 2024-06-01T18:00/2024-06-01T19:30 --to loop.gif",
    ],
    "export": ["out --to noaa --product glm --since 2024-06-01T18:00"],
    "extract": [
        "out --product sem2 --platform noaa19 --since 2021-04-09 --until 2021-04-10 --to day.nc",
        "out --product glm --bbox -95,28,-90,32 --variables flash_energy,flash_area --to flashes.csv",
    ],
    "serve": ["--config conf/schedule.toml --cron '*/15 * * * *'"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee `{self.prog} --help`.\n")


def _limit(text: str) -> int | None:
    if text != "all" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f'"{text}" is neither a number of pictures nor "all"')
    return None if text == "all" else int(text)


def _add_compute(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group().add_argument
    where(
        "--workers",
        type=int,
        metavar="N",
        help="work in N processes on this machine (default: one for a small job, otherwise one for each core)",
    )
    where("--scheduler", metavar="ADDRESS", help="work on a running dask cluster, such as tcp://host:8786")


def _add_products(command: argparse.ArgumentParser, verb: str) -> None:
    command.add_argument(
        "--product",
        dest="products",
        action="append",
        default=[],
        metavar="GLOB",
        help=f"{verb} only the products that match, such as sem2 or 'abi-*'; may be repeated",
    )


def _add_conversion(command: argparse.ArgumentParser) -> None:
    add = command.add_argument

    def switch(flag: str, meaning: str) -> None:
        # None leaves the setting to the environment and the settings file.
        add(flag, action="store_true", default=None, help=meaning)

    add("sources", nargs="*", metavar="SOURCE", help=_SOURCE)
    add("--out", help="the folder or URL to write the converted datasets (stores) to")
    add("--config", metavar="FILE", help="read settings from this TOML file; flags override it")
    add(
        "--exclude",
        action="append",
        metavar="GLOB",
        help="leave out the files and folders whose name or path matches, such as '*.part'; may be repeated",
    )
    add(
        "--format",
        type=str.lower,
        choices=["zarr", "netcdf", "both", "zip"],
        help="the file format of the stores; zip is Zarr in one file. Without SOURCE, change the format of the whole "
        "output (default: as the stores are, or zarr)",
    )
    add(
        "--shards",
        action=argparse.BooleanOptionalAction,
        help="write images in Zarr shards, or not, for readers that know none (default: as the stores are, or shards)",
    )
    add(
        "--delta",
        action=argparse.BooleanOptionalAction,
        help="store ABI counts as differences, which are smaller, but which only zarr-python reads "
        "(default: as the stores are, or not)",
    )
    add(
        "--since",
        metavar="T",
        help="build only the days or hours that end after this UTC time, such as 2021-04-09T13:00 or 2021-099, "
        "or this long ago, such as 30d or 12h",
    )
    add("--until", metavar="T", help="build only the days or hours that start before this UTC time")
    _add_products(command, "build")
    add("--platform", metavar="NAME", help="the satellite, such as goes16, of files that do not name their own")
    add(
        "--derive",
        action="append",
        metavar="NAME,...",
        help="add computed variables, such as brightness_temperature or lonlat; `satarc formats` lists them",
    )
    _add_compute(command)
    add(
        "--prefect",
        action=argparse.BooleanOptionalAction,
        help="run as a Prefect flow, on a temporary server if none is configured, or run without Prefect "
        "(default: as a flow only if a server is configured)",
    )
    add(
        "--fail-on",
        type=str.lower,
        choices=["any", "new"],
        help="exit with status 1 for any failure, or only for one that no run with `--fail-on new` has reported yet "
        "(default: any)",
    )
    switch("--dry-run", "list the stores that would be built, and why, without writing anything")
    switch("--force", "read the files and build the stores again, even if they are up to date")
    switch("--allow-shrink", "let a store be rebuilt or removed even though it loses data, as when a source is gone")


def _add_extraction(command: argparse.ArgumentParser) -> None:
    # Otherwise argparse takes the value in `--bbox -95,28,-90,32` for a flag.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    add = command.add_argument
    add("out", metavar="OUT", help=_OUTPUT)
    add("--to", required=True, metavar="FILE", help="the file or URL to write: .zarr, .nc, .parquet, .csv or .tif")
    add("--product", required=True, metavar="NAME", help="the product, such as sem2 or abi-conus-c13")
    add("--platform", metavar="NAME", help="the satellite, such as goes16, if the output has several")
    add("--since", metavar="T", help="keep only the records at or after this UTC time, such as 2024-06-01T18:00")
    add("--until", metavar="T", help="keep only the records before this UTC time")
    add("--bbox", metavar="W,S,E,N", help="keep only this region, in degrees; west above east crosses the date line")
    add("--grid", metavar="NAME", help="the grid, if the stores have several; the error lists them")
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME,..."}
    add("--variables", **names, help="write only these variables, and their coordinates")
    add("--derive", **names, help="add computed variables, such as brightness_temperature or lonlat")


def parser() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(
        prog="satarc",
        description="Turn archives of raw satellite files into CF Zarr and NetCDF.",
        epilog="example:\n  satarc sample archive\n  satarc convert archive --out out\n\n"
        "`satarc COMMAND --help` explains a command's arguments.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="store_true", help="print the version")
    subparsers = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, *, has_json: bool = True) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(
            name,
            help=purpose,
            description=textwrap.fill(f"{purpose[0].upper()}{purpose[1:]}.", 78),
            epilog="example:" + "".join(f"\n  satarc {name} {words}" for words in _EXAMPLES[name]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if has_json:
            sub.add_argument("--json", action="store_true", help="print the result as JSON, for scripts")
        return sub

    _add_conversion(command("convert", "convert raw files, building only what is out of date"))

    inspect = command("inspect", "say what files are: products, time span and damage")
    inspect.add_argument("sources", nargs="+", metavar="FILE", help=_SOURCE)

    command("formats", "list the formats and their products")

    add = command("sample", "write a made-up archive to try things on").add_argument
    add("folder", metavar="DIR", help="the folder to write to; each format gets a subfolder")
    add("--size", choices=["small", "medium", "large"], default="small", help="how much to write (default: small)")
    add(
        "--only",
        action="append",
        default=[],
        metavar="FORMAT",
        help="write only this format, such as sem2; may be repeated",
    )

    status = command("status", "show an output's coverage, gaps, failures and past runs")
    status.add_argument("out", metavar="OUT", help=_OUTPUT)
    add = status.add_mutually_exclusive_group().add_argument
    add("--safe-to-delete", action="store_true", help="instead, list the source files whose data is all in stores")
    add("--source", metavar="FILE", help="instead, list the stores made from one file; give its path, name or sha256")

    verify = command("verify", "check every store against its digests, and name what is corrupt, missing or stale")
    verify.add_argument("out", metavar="OUT", help=_OUTPUT)
    _add_compute(verify)

    add = command("reproduce", "rebuild a store from its provenance, and say whether it is identical").add_argument
    add("store", metavar="STORE", help="the path or URL of one .zarr, .zarr.zip or .nc store, which is left unchanged")
    add(
        "--sources",
        action="append",
        default=[],
        metavar="DIR",
        help="a folder to search for the store's raw files, which are found by their content; may be repeated",
    )

    report = command("report", "write an offline HTML page of an output's coverage, damage and quicklooks")
    report.add_argument("out", metavar="OUT", help=_OUTPUT)
    report.add_argument(
        "--to", metavar="PATH", help="the .html file to write, or a folder for index.html (default: OUT/report)"
    )
    _add_products(report, "show")
    report.add_argument(
        "--limit",
        type=_limit,
        default=2000,
        metavar="N",
        help="after N new pictures, leave the older stores for the next run; `all` draws everything (default: 2000)",
    )

    add = command(
        "plot", "draw one product as a picture or an animation, from an output or from raw files"
    ).add_argument
    add("source", metavar="SOURCE", help=f"an output, one of its stores, or {_SOURCE}")
    add("--to", metavar="FILE", help="the .png or .gif to write (default: a .png here, named after what it shows)")
    add("--product", metavar="NAME", help="what to draw (default: infrared imagery if there is any, or the next best)")
    add("--platform", metavar="NAME", help="the satellite, such as goes16 (default: the one with the latest data)")
    add("--time", metavar="T[/T]", help="a UTC day, hour or minute, or a first and a last one (default: the latest)")
    add("--variable", metavar="NAME", help="the variable to draw (default: the one that the report draws)")
    add("--grid", metavar="NAME", help="the sector or grid, if there are several at that time")

    export = command("export", "write ABI and GLM products as NOAA's own files, which satpy and other tools read")
    add = export.add_argument
    add("out", metavar="OUT", help=_OUTPUT)
    add("--to", required=True, metavar="DIR", help="the folder or URL to write the files to")
    _add_products(export, "export")
    add("--platform", metavar="NAME", help="export only the data of this satellite, such as goes16")
    add(
        "--since",
        metavar="T",
        help="export only what starts at or after this UTC time, such as 2024-06-01T18:00 or 12h",
    )
    add("--until", metavar="T", help="export only what starts before this UTC time")

    _add_extraction(
        command("extract", "write a span of one product as one file, for CDO, GDAL, pandas and other tools")
    )

    add = command("serve", "convert on a schedule, through a Prefect server", has_json=False).add_argument
    add("--config", required=True, metavar="FILE", help="a TOML file of settings, which each run reads again")
    add("--cron", required=True, metavar="EXPR", help="when to run, as a cron expression in UTC")
    add("--name", help="the name of the deployments in Prefect (default: the name of the settings file)")

    return top, subparsers.choices


def _parse(arguments: list[str]) -> argparse.Namespace:
    top, commands = parser()
    if not arguments or arguments[0].startswith("-"):
        if not top.parse_args(arguments).version:
            top.exit(2, top.format_help())
        from importlib.metadata import version

        print(f"satarc {version('satarc')}")
        top.exit()
    if arguments[0] not in commands:
        top.error(unknown("command", arguments[0], commands))
    command = commands[arguments[0]]
    options, rest = command.parse_known_intermixed_args(arguments[1:], argparse.Namespace(command=arguments[0]))
    if rest and rest[0].startswith("-"):
        flags = [word.strip("[]") for word in command.format_usage().split() if word.strip("[").startswith("--")]
        command.error(unknown("option", rest[0].partition("=")[0], flags))
    if rest:
        command.error(f'unexpected argument "{rest[0]}"')
    return options


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(list(sys.argv[1:] if arguments is None else arguments))
    previous = signal.signal(signal.SIGTERM, _interrupt)
    try:
        if arguments is None:  # The process is the command's own.
            from satarc.pipeline.compute.tuning import tune_process

            tune_process()
        from satarc.flows import commands

        return int(getattr(commands, options.command)(options))
    except SatarcError as error:
        from satarc.flows.terminal import say

        for line in str(error).splitlines():
            say(f"satarc: {line}", sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        print("satarc: interrupted; every published store is whole, and the next run finishes the job", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        signal.signal(signal.SIGTERM, previous)
