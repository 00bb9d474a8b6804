"""The guards that every reader puts around the HDF5 library."""

import io

import h5py
import numpy as np
import pytest

from satarc.readers import hdf5
from satarc.readers.source import InMemory
from satarc.writers.storage import StorageError


def written(fill, **options):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", **options) as file:
        fill(file)
    return buffer.getvalue()


def counts(file):
    file.create_group("group").create_dataset("counts", (100_000,), "u4")[:] = np.arange(100_000)


def refusal(data, path):
    with hdf5.opened(InMemory(data)) as (root, _), pytest.raises(hdf5.Refused) as caught:
        hdf5.check_storage(hdf5.child(root, path))
    return caught.value


@pytest.fixture
def other(tmp_path):
    (path := tmp_path / "other.h5").write_bytes(written(counts))
    return str(path)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("user_block", [0, 1024])
def test_stated_size_is_the_length_that_was_written(libver, user_block):
    data = written(counts, libver=libver, userblock_size=user_block)
    assert hdf5.has_signature(data)
    assert [hdf5.stated_size(InMemory(changed)) for changed in (data, data[:5000], data + b"more")] == [len(data)] * 3


def test_file_without_a_superblock_has_its_real_size():
    assert hdf5.stated_size(InMemory(bytes(700))) == 700


@pytest.mark.parametrize("read_whole_up_to", [0, 1 << 20])
@pytest.mark.parametrize("user_block", [0, 1024])
def test_cut_file_opens_and_says_so(user_block, read_whole_up_to):
    data = written(counts, userblock_size=user_block)
    cut = data[: data.index(np.array([99_998, 99_999], "u4").tobytes())]
    with hdf5.opened(InMemory(data)) as whole:
        assert not whole.is_cut
    with hdf5.opened(InMemory(cut), read_whole_up_to=read_whole_up_to) as (root, is_cut):
        assert is_cut
        assert h5py.Dataset(hdf5.child(root, "group/counts"))[-3:].tolist() == [99_997, 0, 0]


def test_cut_file_is_an_error_where_it_is_not_allowed():
    with pytest.raises(hdf5.ERRORS) as caught, hdf5.opened(InMemory(written(counts)[:-8]), allow_cut=False):
        pass
    assert hdf5.explain(caught.value) == "truncated file"


@pytest.mark.parametrize("path", ["external/counts", "soft", "external"])
def test_links_are_refused(other, path):
    def fill(file):
        file["external"], file["soft"] = h5py.ExternalLink(other, "group"), h5py.SoftLink("/external/counts")

    assert refusal(written(fill), path).kind == "link"


@pytest.mark.parametrize("name", ["external", "virtual"])
def test_values_in_other_files_are_refused(other, name):
    def fill(file):
        file.create_dataset("external", (8,), "u1", external=[(other, 0, 8)])
        layout = h5py.VirtualLayout((100_000,), "u4")
        layout[:] = h5py.VirtualSource(other, "group/counts", layout.shape)
        file.create_virtual_dataset("virtual", layout)

    assert refusal(written(fill), name).kind == "other file"


def test_only_the_filters_of_the_library_itself_are_accepted():
    def fill(file):
        file.create_dataset("lzf", data=np.arange(9), compression="lzf")
        file.create_dataset("deflate", data=np.arange(9), compression="gzip", shuffle=True, fletcher32=True)

    error = refusal(written(fill), "lzf")
    assert (error.kind, hdf5.explain(error)) == ("filter", "it needs HDF5 filter 32000; unpack the file with h5repack")
    with hdf5.opened(InMemory(written(fill))) as (root, _):
        assert hdf5.filters(hdf5.check_storage(hdf5.child(root, "deflate"))) == {1, 2, 3}


def test_groups_and_datasets_are_not_mistaken_for_each_other():
    with hdf5.opened(InMemory(written(counts))) as (root, _):
        with pytest.raises(TypeError, match="a group stands"):
            hdf5.check_storage(hdf5.child(root, "group"))
        with pytest.raises(TypeError, match="a dataset stands"):
            hdf5.child(root, "group/counts/more")


def test_listing_stops_at_its_limit_and_any_name_opens():
    with hdf5.opened(InMemory(written(lambda file: [file.create_group(name) for name in "abé"]))) as (root, _):
        assert hdf5.names(root, 2) == ["a", "b"]
        assert [hdf5.is_group(hdf5.child(root, name)) for name in hdf5.names(root)] == [True] * 3


def test_only_plain_attributes_are_read():
    def fill(file):
        file.attrs.update(text=np.array([[b"J01 \0x"]]), whole=np.array([[7]], ">u8"), real=np.float32(0.5))
        file.attrs.update(free="free", pair=[1, 2], long=np.bytes_("x" * 2000), ref=file.ref, none=h5py.Empty("f4"))

    with hdf5.opened(InMemory(written(fill))) as (root, _):
        assert [hdf5.scalar_attribute(root, name) for name in ("text", "whole", "real")] == ["J01", 7, 0.5]
        others = ("free", "pair", "long", "ref", "none", "absent")
        assert {hdf5.scalar_attribute(root, name) for name in others} == {None}
        assert hdf5.attribute_values(root, b"pair", 16).tolist() == [1, 2]
        assert hdf5.attribute_values(root, b"pair", 15) is None
        assert hdf5.attribute_values(root, b"free", 16, free_text=True).item() == b"free"


def test_failure_of_the_storage_at_any_read_is_not_taken_for_damage():
    def fill(file):
        for name in "abc":
            file.create_group(name).create_dataset("counts", data=np.arange(20_000), chunks=(10_000,)).attrs["n"] = 1

    class Failing(InMemory):
        reads_left = 0

        def read(self, offset, size):
            self.reads_left -= 1
            if self.reads_left == -1:
                raise StorageError("503")
            return super().read(offset, size)

    def read_all(source):
        with hdf5.opened(source) as (root, _):
            for name in hdf5.names(root):
                dataset = hdf5.child(root, f"{name}/counts")
                assert hdf5.scalar_attribute(dataset, "n") == 1
                h5py.Dataset(dataset)[:]

    source = Failing(written(fill))
    source.reads_left = 1000
    read_all(source)
    reads = 1000 - source.reads_left
    assert reads > 5
    for source.reads_left in range(reads):
        with pytest.raises(StorageError):
            read_all(source)
