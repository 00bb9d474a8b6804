import json
import shutil

import pytest
import xarray as xr
from PIL import Image

from satarc import convert
from satarc.flows.cli import main
from satarc.pipeline.commands.plot import command
from satarc.pipeline.commands.report import drawing
from tests.outputs import stores


@pytest.fixture
def plot(tmp_path, capsys, monkeypatch):
    """Give what the command prints as JSON, with the title and the sample of each frame."""
    monkeypatch.chdir(tmp_path)
    frames, png = [], drawing.png

    def recording(look, sample, title, **options):
        frames.append((" ".join(title.split()), sample))
        return png(look, sample, title, **options)

    def plot(*words):
        capsys.readouterr()
        frames.clear()
        assert main(["plot", *map(str, words), "--json"]) == 0
        titles, samples = zip(*frames, strict=True)
        return json.loads(capsys.readouterr().out) | {"titles": list(titles), "samples": samples}

    monkeypatch.setattr(drawing, "png", recording)
    return plot


@pytest.fixture
def both(toy, archive, out):
    """An output with a table and three hourly images."""
    for hour in (3, 4, 5):
        toy.write(archive / f"picture{hour}.toy", [f"2021-04-02T0{hour}:10"], "image", hour)
    convert(archive, out, workers=1)
    return out


def test_one_word_draws_the_imagery_and_names_the_other_products(plot, both, tmp_path):
    result = plot(both)
    assert result["notes"] == ["This is toy-image; --product also takes toy-table."]
    assert result["file"] == str(tmp_path / "toy-image_unknown_20210402T051000.png")
    with Image.open(result["file"]) as picture:
        assert (picture.format, picture.width) == ("PNG", 1216)


def test_raw_file_gives_the_picture_that_its_output_gives(plot, archive, out, tmp_path):
    convert(archive / "c.toy", out)
    for name, source in (("raw", archive / "c.toy"), ("out", out), ("store", stores(out)[0])):
        plot(source, "--to", f"{name}.png")
    assert len({(tmp_path / f"{name}.png").read_bytes() for name in ("raw", "out", "store")}) == 1


@pytest.mark.parametrize(
    ("options", "values"), [([], [3]), (["--time", "2021-04-01"], [1, 1, 2]), (["--time", "2021-04-01T23/"], [2, 2, 3])]
)
def test_table_is_drawn_for_the_time_given_or_for_its_latest_day(plot, both, options, values):
    [sample] = plot(both, "--product", "toy-table", *options)["samples"]
    assert sample.lines["value"].tolist() == values


def test_time_between_scenes_gets_the_nearest_and_says_so(plot, both):
    result = plot(both, "--product", "toy-image", "--time", "2021-04-02T04:15")
    assert result["titles"] == ["toy-image unknown 2021-04-02 04:10:00 UTC"]
    assert "this is the nearest" in result["notes"][0]


def test_animation_loops_through_the_scenes_in_order(plot, both, monkeypatch):
    result = plot(both, "--to", "loop.gif")
    assert [title[-12:-7] for title in result["titles"]] == ["03:10", "04:10", "05:10"]
    with Image.open(result["file"]) as loop:
        assert (loop.format, loop.n_frames, loop.info["loop"]) == ("GIF", 3, 0)
    monkeypatch.setattr(command, "MOST_FRAMES", 2)
    result = plot(both, "--to", "loop.gif", "--product", "toy-table", "--time", "2021")
    assert [title.split()[2] for title in result["titles"]] == ["2021-04-01", "2021-04-05"]
    assert result["notes"][0].startswith("Of 3 frames, 2 are drawn")


def test_capture_gives_an_infrared_image_with_its_coast(plot, converted_sample):
    sample = converted_sample("grb")
    result = plot(sample.archive)
    [image] = result["samples"]
    stored = xr.open_zarr(stores(sample.out, "abi-meso1-c13")[-1], chunks=None)
    assert (result["product"], len(image.geography.coast) > 100) == ("abi-meso1-c13", True)
    assert image.values == pytest.approx(stored.Rad[-1].values, nan_ok=True)
    [flags] = plot(sample.out, "--variable", "DQF")["samples"]
    assert flags.notes[0] == "DQF"


def test_own_picture_is_replaced_but_no_other_file(plot, both, tmp_path, capsys):
    plot(both, "--to", "a.png")
    plot(both, "--to", "a.png")
    Image.new("L", (1, 1)).save(mine := tmp_path / "mine.png")
    before = mine.read_bytes()
    assert (main(["plot", str(both), "--to", "mine.png"]), mine.read_bytes()) == (1, before)
    assert "mine.png was not written by satarc" in capsys.readouterr().err


def test_mistakes_are_answered_with_the_way_out(both, toy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("nothing of a satellite")
    for words, status, advice in [
        ("out --to a.jpg", 2, "name a .png file"),
        ("out --product toy-imge", 2, 'did you mean "toy-image"?'),
        ("out --platform goes16", 2, 'no platform "goes16"; it has unknown'),
        ("out --time 2020", 2, "it has some from 2021-04-01T00:00 to 2021-04-06T00:00"),
        ("out --time noon", 2, "is not a time"),
        ("out --time 2021-04-02/2021-04-01", 2, "the end lies before the start"),
        ("out --product toy-table --time 2021-04-05T03", 2, "the nearest is of 2021-04-05T12:00:00"),
        ("out --variable imag", 2, 'did you mean "image"?'),
        ("out --variable time", 2, "time is not an image"),
        ("out --grid 7", 2, "--grid 0"),
        ("out --to notes.txt/a.png", 1, "notes.txt/a.png"),
        ("notes.txt", 2, "notes.txt: "),
        ("absent", 2, "absent"),
    ]:
        assert (words, main(["plot", *words.split()])) == (words, status)
        assert advice in capsys.readouterr().err
    assert not list(tmp_path.glob("*.png"))


def test_corrupt_store_is_an_error_that_names_verify(both, tmp_path, capsys):
    folder = stores(both, "toy-table")[-1] / "value"
    [chunk] = (path for path in folder.rglob("c*") if path.is_file())
    shutil.copy(folder / "zarr.json", chunk)
    assert main(["plot", str(both), "--product", "toy-table", "--to", str(tmp_path / "a.png")]) == 1
    assert "satarc verify" in capsys.readouterr().err
