"""The command line's grammar. It imports nothing slow, so that `--help` and mistakes are answered at once."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from satarc.pipeline.errors import SatarcError, UsageError, unknown


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee `{self.prog} --help`.\n")


def _add_compute(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="use N local dask workers; 1 works in-process")
    where("--scheduler", metavar="ADDRESS", help="use a running dask cluster")


def _add_conversion(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("sources", nargs="*", metavar="SOURCE", help="a file, folder, glob or URL")
    add("--out", help="the folder or URL of the output")
    add("--config", metavar="FILE", help="a TOML file of settings")
    add(
        "--format",
        type=str.lower,
        choices=["zarr", "netcdf", "both"],
        help="the kind of store to write (default: zarr)",
    )
    add("--since", metavar="T", help="build only periods that end after this UTC time, such as 2021-04-09 or 2021-099")
    add("--until", metavar="T", help="build only periods that start before this UTC time")
    add("--product", dest="products", action="append", metavar="GLOB", help="build only these products")
    add("--platform", metavar="NAME", help="the platform of sources that do not name their own")
    add("--derive", action="append", metavar="NAME,...", help="add variables, such as brightness_temperature or lonlat")
    _add_compute(command)
    add("--prefect", action="store_true", default=None, help="run as a Prefect flow, on a temporary server if need be")
    add("--dry-run", action="store_true", default=None, help="say what would be built, and why")
    add("--force", action="store_true", default=None, help="read and rebuild even what is up to date")
    add("--allow-shrink", action="store_true", default=None, help="rebuild a store although one of its sources is gone")


def parser() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(prog="satarc", description="Turn archives of raw satellite files into CF Zarr and NetCDF.")
    top.add_argument("--version", action="store_true", help="print the version")
    subparsers = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, *, has_json: bool = True) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if has_json:
            sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    _add_conversion(command("convert", "convert raw files, building only what is out of date"))

    inspect = command("inspect", "say what files are: products, time span and damage")
    inspect.add_argument("sources", nargs="+", metavar="FILE", help="a file, folder, glob or URL")

    command("formats", "list the formats and their products")

    sample = command("sample", "write a made-up archive to try things on")
    sample.add_argument("folder", metavar="DIR")
    sample.add_argument("--size", choices=["small", "medium", "large"], default="small", help="(default: small)")
    sample.add_argument("--only", action="append", default=[], metavar="FORMAT", help="write only this format")

    status = command("status", "show an output's coverage, gaps, failures and past runs")
    status.add_argument("out", metavar="OUT")
    status.add_argument("--source", metavar="FILE", help="list the stores made from this file, name or sha256")

    verify = command("verify", "check every store against its digests, and name what is corrupt, missing or stale")
    verify.add_argument("out", metavar="OUT")
    _add_compute(verify)

    reproduce = command("reproduce", "rebuild a store from its provenance, and say whether it comes out identical")
    reproduce.add_argument("store", metavar="STORE")
    reproduce.add_argument(
        "--sources", action="append", default=[], metavar="DIR", help="where to look for its sources"
    )

    report = command("report", "write an offline HTML page of an output's coverage, damage and quicklooks")
    report.add_argument("out", metavar="OUT")
    report.add_argument("--to", metavar="PATH", help="an .html file, or a folder for index.html (default: OUT/report)")
    report.add_argument(
        "--product", dest="products", action="append", default=[], metavar="GLOB", help="show only these products"
    )

    export = command("export", "write ABI and GLM products as NOAA's own files, which satpy and other tools read")
    add = export.add_argument
    add("out", metavar="OUT")
    add("--to", required=True, metavar="DIR", help="the folder or URL for the files")
    add("--product", dest="products", action="append", default=[], metavar="GLOB", help="export only these products")
    add("--platform", metavar="NAME", help="export only this platform")
    add("--since", metavar="T", help="export only products that start at or after this UTC time")
    add("--until", metavar="T", help="export only products that start before this UTC time")

    serve = command("serve", "convert on a schedule, through a Prefect server", has_json=False)
    serve.add_argument("--config", required=True, metavar="FILE", help="a TOML file of settings, read anew by each run")
    serve.add_argument("--cron", required=True, metavar="EXPR", help='when to run, in UTC, such as "*/15 * * * *"')
    serve.add_argument("--name", help="the name of the deployments (default: that of the settings file)")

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
