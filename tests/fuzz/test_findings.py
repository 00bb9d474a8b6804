"""What fuzzing found, each in its smallest form."""

import pytest

from satarc import UsageError, convert
from satarc.pipeline.config.loading import load_settings
from satarc.readers.contract import BadInput
from tests.bundles import zip_of
from tests.readers.guvi import conversion as guvi
from tests.readers.guvi.netcdf_bytes import l1b, ramp


def test_zip_member_without_a_name_is_read(archive, tmp_path, out):
    bundle = zip_of({"NAME": (archive / "c.toy").read_bytes()}).replace(b"NAME", b"\0AME")
    (tmp_path / "bundle").write_bytes(bundle)
    summary = convert(tmp_path / "bundle", out)
    assert (summary.failed, len(summary.written)) == ([], 1)


def test_tilde_that_names_no_user_is_part_of_a_path_in_the_settings(tmp_path):
    (tmp_path / "site.toml").write_text('sources = "~$old"\nout = "out"')
    assert load_settings(tmp_path / "site.toml").sources == (str(tmp_path / "~$old"),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('out = "~\\u0000"', "control character"),
        ("sources = " + "[" * 5000, "nested too deeply"),
        ("workers = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["null", "brackets", "digits"],
)
def test_settings_that_upset_the_libraries_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(UsageError, match=cause):
        load_settings(tmp_path / "site.toml")


def test_classic_variable_that_runs_past_the_end_of_its_record_is_refused():
    data = l1b(more={"Last": ("NumScans Wide", ramp(4, 3))})
    # A variable's entry ends with its type (5 is float), its size and its offset.
    at = data.index(b"\0\0\0\5\0\0\0\x0c", data.index(b"Last")) + 8
    moved = data[:at] + (int.from_bytes(data[at : at + 4]) + 4).to_bytes(4) + data[at + 4 :]
    with pytest.raises(BadInput, match="puts two variables at byte"):
        guvi.decode(moved)


def test_netcdf_title_that_is_a_list_of_numbers_costs_no_values():
    data = l1b(more={"Extra": ("NumScans", ramp(4), {"TITLE": ramp(3)})})
    assert guvi.only_dataset(data)["extra"].values.tolist() == [1, 2, 3, 4]
