"""What each sample views, the counts above space, and the checks that `inspect` prints."""

import numpy as np
import pytest
import xarray as xr

import satarc
from satarc.flows.cli import main
from satarc.readers.rdr.calibration import space_clamp
from satarc.readers.rdr.decode import ceres
from satarc.readers.rdr.products import RdrOptions
from satarc.readers.rdr.views import label_views
from tests.readers.rdr.archives import NOON, SCAN, SECOND, Run, diary, index, record_words, scans

OTHER, EARTH, SPACE, INTERNAL_SOURCE = range(4)
NO_SPACE_LOOK, NOT_INTERPOLATED, SATURATED = 1, 2, 4
CONSTANTS = {"gains": {"total": 0.15}, "slow_mode": {"total": {"share": 0.02, "time_constant": 0.35}}}
NIGHT = NOON + 5400 * SECOND
SCENE = np.zeros(660)
SCENE[np.r_[69:266, 399:596]] = 1000


def simulated(counts, numbers=None):
    """Make the stored variables of scans that rest at the space look at their start."""
    numbers = np.arange(len(counts)) if numbers is None else np.array(numbers)
    elevation = np.interp(np.arange(660), [53, 330, 607], [19.68, 194, 19.68]) + np.zeros((len(counts), 1))
    by_sample = {"elevation": elevation, "lat": elevation * np.nan}
    by_sample |= {f"{channel}_counts": counts.copy() for channel in ("shortwave", "longwave", "total")}
    by_scan = {"iet": NOON + SCAN * numbers, "fill_percent": 0 * numbers}
    return xr.Dataset({name: (("time", "sample")[: data.ndim], data) for name, data in (by_sample | by_scan).items()})


def test_zero_that_drifts_steadily_is_removed_exactly_except_in_the_last_scan():
    drift = 2000 + 0.01 * np.arange(4 * 660).reshape(4, 660)
    result = space_clamp(simulated(drift + SCENE), RdrOptions())
    np.testing.assert_allclose(result["total_above_space"][:3], [SCENE] * 3, atol=1e-4)
    np.testing.assert_allclose(result["total_above_space"][3], SCENE + 0.01 * (np.arange(660) - 33), atol=1e-4)
    np.testing.assert_allclose(result["total_space_zero"], 2000.33 + 6.6 * np.arange(4))
    np.testing.assert_allclose(result["total_space_noise"], 0.01 * (13 * 14 / 12) ** 0.5, rtol=1e-6)
    np.testing.assert_allclose(result["total_zero_step"], [6.6, 6.6, 6.6, np.nan], rtol=1e-6)
    assert result["space_clamp_flags"].values.tolist() == [0, 0, 0, NOT_INTERPOLATED]
    assert not any("radiance" in f"{name} {variable.attrs}" for name, variable in result.items())


def test_zero_is_not_interpolated_across_a_missing_scan():
    result = space_clamp(simulated(np.array([[2000], [2100], [2100]]) + SCENE, [0, 2, 3]), RdrOptions())
    np.testing.assert_array_equal(result["total_above_space"], [SCENE] * 3)
    assert result["space_clamp_flags"].values.tolist() == [NOT_INTERPOLATED, 0, NOT_INTERPOLATED]


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("elevation", 1, 90.0),
        ("elevation", (1, 30), 20.3),
        ("lat", (1, 30), 10.0),
        ("fill_percent", 1, 5),
        ("total_counts", (1, 30), 4095),
    ],
    ids=["staring at nadir", "moving", "the spacecraft is rolled", "padded", "saturated"],
)
def test_scan_without_a_space_look_has_no_zero_and_lends_none(name, place, value):
    stored = simulated(np.array([[2000], [3000], [2000]]) + SCENE)
    stored[name].values[place] = value
    result = space_clamp(stored, RdrOptions())
    np.testing.assert_array_equal(result["total_above_space"], [SCENE, SCENE * np.nan, SCENE])
    assert (result["space_clamp_flags"].values & ~np.uint8(SATURATED)).tolist() == [2, NO_SPACE_LOOK, 2]


def test_saturated_count_is_missing_and_a_count_at_the_zero_is_not():
    counts = np.full((1, 660), 2000)
    counts[0, 100:102] = 0, 4095
    result = space_clamp(simulated(counts), RdrOptions())
    np.testing.assert_array_equal(result["total_above_space"][0, 99:103], [0, np.nan, np.nan, 0])
    assert result["space_clamp_flags"].item() & SATURATED


def test_users_constants_remove_a_simulated_slow_mode_and_give_a_radiance():
    # A detector whose response is the scene plus 2 % of an exponential average of it, scaled to pass a constant.
    scene = np.tile(SCENE, 4)
    tail = np.convolve(scene, np.diff(-np.exp(-np.arange(1000) * 0.01 / 0.35)))[: len(scene)]
    stored = simulated(2000 + ((scene + 0.02 * tail) / 1.02).reshape(4, 660))
    result = space_clamp(stored, RdrOptions(**CONSTANTS))
    assert np.abs(result["shortwave_above_space"] - SCENE).max() > 18
    assert np.abs(result["total_above_space"] - SCENE).max() < 0.1
    np.testing.assert_allclose(result["total_filtered_radiance"], [0.15 * SCENE] * 4, atol=0.02)
    assert "shortwave_filtered_radiance" not in result


def test_derivation_gives_the_same_from_a_published_store_as_in_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr(ceres, "SCANS_PER_TILE", 2)
    files = {"a": np.delete(scans(8), 5, axis=0).tobytes() + diary(40).tobytes()}
    plain = Run(tmp_path, files)
    assert not {"gains", "slow_mode"} & plain.provenance()["settings"]["options"]["rdr"].keys()
    stored = [plain.open(mask_and_scale=choice).load() for choice in (True, False)]
    run = Run(tmp_path, {}, derive="space_clamp", options={"rdr": CONSTANTS})
    for dataset in stored:
        np.testing.assert_array_equal(label_views(dataset, RdrOptions()), dataset["view"])
        for name, values in space_clamp(dataset, RdrOptions(**CONSTANTS)).items():
            np.testing.assert_array_equal(run.open()[name], values)
    assert CONSTANTS.items() <= run.provenance()["settings"]["options"]["rdr"].items()
    assert any("never met a real count" in text for text in run.provenance()["assumptions"])


def test_gains_without_the_derivation_give_a_warning_and_no_radiance(tmp_path):
    run = Run(tmp_path, {"a": scans(2)}, options={"rdr": CONSTANTS})
    assert "no effect without --derive space_clamp" in run.warnings
    assert "total_filtered_radiance" not in run.open()


@pytest.mark.parametrize(
    "options",
    [
        {"gains": {"window": 1}},
        {"gains": {"total": 0}},
        {"slow_mode": {"total": {"share": 2, "time_constant": 0.3}}},
        {"slow_mode": {"total": {"share": 0.02}}},
    ],
)
def test_constants_that_cannot_be_right_are_refused(tmp_path, options):
    with pytest.raises(satarc.UsageError, match=next(iter(options))):
        satarc.convert(tmp_path, tmp_path / "out", options={"rdr": options})


def test_view_follows_the_gimbal_and_not_the_samples_number(tmp_path):
    packets = scans(3)
    elevation = record_words(packets)[..., 3]
    elevation[1], elevation[2] = np.roll(elevation[1], 330), round(260 / 0.0054932)
    view = Run(tmp_path, {"a": packets}).open()["view"].values[:, [0, 58, 165, 290, 330]]
    assert view.tolist() == [
        [SPACE, OTHER, EARTH, SPACE, INTERNAL_SOURCE],
        [INTERNAL_SOURCE, OTHER, EARTH, SPACE, SPACE],
        [OTHER] * 5,
    ]


def outcomes(data):
    return [check["outcome"] for check in index(data).facts["ceres_layout"]]


def test_inspect_says_which_checks_of_the_layout_passed_failed_or_could_not_be_made(tmp_path, capsys):
    packets, seconds = scans(20, NIGHT), diary(150, NIGHT - 10 * SECOND).tobytes()
    assert outcomes(packets.tobytes() + seconds) == ["passed"] * 5 + ["not tested"]
    assert outcomes(packets) == ["passed"] * 4 + ["not tested"] * 2
    assert "ceres_layout" not in index(seconds).facts
    record_words(packets)[..., 3] -= 1000
    assert outcomes(packets)[2] == "failed"
    record_words(packets)[..., 3:] = record_words(packets)[..., :2:-1]
    (tmp_path / "a").write_bytes(packets.tobytes())
    assert main(["inspect", str(tmp_path / "a")]) == 0
    assert "contradicts the rdr option angle_order" in capsys.readouterr().out
