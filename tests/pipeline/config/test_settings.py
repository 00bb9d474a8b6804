import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from satarc import UsageError
from satarc.pipeline.config.loading import load_settings
from satarc.pipeline.config.parsing import parse_platform, parse_time

TEXT = '# réglages\nsources = ["données"]\nout = "out"\nworkers = 3\n'


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site.toml").write_text(TEXT)
    return tmp_path / "site.toml"


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[3].glob("conf/*.toml")), ids=lambda path: path.name)
def test_example_settings_are_valid(path):
    assert Path(load_settings(path).out).is_absolute()


def test_flags_override_the_environment_which_overrides_the_file(config, monkeypatch):
    assert load_settings(config).workers == 3
    monkeypatch.setenv("SATARC_WORKERS", "4")
    assert load_settings(config).workers == 4
    assert load_settings(config, workers=5).workers == 5
    assert load_settings(config, scheduler="tcp://127.0.0.1:1").workers is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_file_loads_however_an_editor_saved_it(config, encoding, newline):
    config.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_settings(config).sources == (str(config.with_name("données")),)


def test_format_may_be_in_capitals(config):
    assert load_settings(config, format="NetCDF").suffixes == {".nc"}


def test_relative_windows_path_loads(config):
    config.write_text("sources = 'raw\\2021'\nout = 'out'")
    assert load_settings(config).sources == (str(config.parent / "raw/2021"),)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("worker = 2", 'site.toml: unknown setting "worker"; did you mean "workers"?'),
        ('products = ["sem"]', 'unknown product "sem"; did you mean "sem2"?'),
        ('derive = "duble"', 'did you mean "double"?'),
        ("[options.toy]\ngian = 2", 'unknown toy option "gian"; did you mean "gain"?'),
        ('[options.toy]\ngain = "high"', "gain: input should be a valid integer"),
        ('[cluster]\nkind = "slurm"\ncores = 1\nmemory = "1GB"\nqeue = "a"', 'did you mean "queue"?'),
        ("workers = 0", "workers: input should be greater than or equal to 1, not 0"),
        ('format = "hdf"', "'zarr', 'netcdf', 'both' or 'zip'"),
        ("since = 2021-04-09\nuntil = 2021-04-09", "name the day after"),
        ('platform = "gose16"', 'did you mean "goes16"?'),
        ("out = 'C:\\data\\out'", "is a Windows path"),
        ('out = "C:\\data\\out"', "single quotes"),
        ('out = "raw\\new"', "single quotes"),
        ("out = \u201cout\u201d", "curly quotes"),
        ("sources = []", "no source is given"),
        ("sources = [1]", "sources: input should be a valid string"),
    ],
)
def test_mistake_is_named_with_the_way_out(toy, config, line, message):
    rest = [f'{key} = "x"' for key in ("sources", "out") if not line.startswith(key)]
    config.write_text("\n".join([*rest, line]))
    with pytest.raises(UsageError) as raised:
        load_settings(config)
    assert message in str(raised.value)


def test_legacy_code_page_is_refused_not_guessed(config):
    config.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(UsageError, match="line 1 is not valid utf-8; save it as UTF-8"):
        load_settings(config)


@pytest.mark.parametrize("url", ["s3://key:hunter2@bucket/raw", "https://127.0.0.1/a?X-Amz-Signature=hunter2"])
def test_credential_in_a_url_is_refused_without_being_repeated(url):
    with pytest.raises(UsageError, match="holds a credential") as raised:
        load_settings(sources=[url], out=url)
    assert "hunter2" not in str(raised.value)


@pytest.fixture
def far_from_greenwich():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "NZST-12")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "text",
    ["2021-04-09", "20210409", "2021-099", "2021099", " 2021-04-09T00:00Z", "2021-04-09 02:00+02:00",
     "20210408T190000-0500", "2021-099T00", "2021-04-09 00:00:00 UTC", "2021-04-09t00:00z"],
)  # fmt: skip
def test_time_means_utc_in_every_spelling(text, far_from_greenwich):
    assert parse_time(text) == datetime(2021, 4, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    ["04/09/2021", "09.04.21", "210409", "09042021", "2021-04", "2021", "2021-366", "2021-02-29", "1617926400",
     "2021-04-09 12:00 EST", "yesterday", "2021-0409"],
)  # fmt: skip
def test_ambiguous_or_impossible_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time(text)


def test_leap_year_has_a_day_366():
    assert parse_time("2020-366") == datetime(2020, 12, 31, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("noaa19", ["NOAA-19", "n19", "noaa19", "NOAA 19"]),
        ("goes8", ["GOES-08", "g8"]),
        ("metopa", ["MetOp-A", "m02"]),
        ("snpp", ["S-NPP", "Suomi NPP"]),
        ("noaa20", ["J01", "JPSS-1"]),
    ],
)
def test_platform_takes_its_usual_spellings(name, spellings):
    assert {parse_platform(text) for text in spellings} == {name}


def test_platform_cannot_be_a_path():
    with pytest.raises(ValueError, match="not a platform name"):
        parse_platform("../up")


@pytest.mark.parametrize(
    ("text", "seconds"), [("30d", 2_592_000), ("12h", 43_200), ("90m", 5400), ("2w", 1_209_600), (" 1.5 H", 5400)]
)
def test_relative_time_counts_back_from_each_reading_of_the_settings(text, seconds):
    before = int(time.time())
    settings = load_settings(sources="raw", out="out", since=text, until="0s")
    assert before <= settings.since.timestamp() + seconds <= settings.until.timestamp() <= time.time()


@pytest.mark.parametrize("text", ["3M", "1y", "-30d", "30 days ago", "999999999w"])
def test_unclear_relative_time_is_refused(text):
    with pytest.raises(UsageError, match="is not a time"):
        load_settings(sources="raw", out="out", since=text)


def test_scheduled_run_waits_for_scenes_even_if_files_need_not_settle():
    settings = load_settings(sources="raw", out="out", settle_seconds=0)
    assert (settings.scene_wait, settings.scheduled().scene_wait, settings.scheduled().settle_seconds) == (0, 1800, 0)
    assert load_settings(sources="raw", out="out", scene_wait_seconds=0).scheduled().scene_wait == 0
