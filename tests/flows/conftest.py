import pytest

from satarc import convert


@pytest.fixture
def shaped(toy, archive, out, monkeypatch):
    """Convert the archive, with a function that alters each day's dataset. Days are numbered by the month."""

    def make(alter):
        real = toy.ToyReader.decode

        def decode(reader, partition, derive):
            decoded = real(reader, partition, derive)
            alter(decoded.dataset, int(decoded.dataset.time.dt.day[0]))
            return decoded

        monkeypatch.setattr(toy.ToyReader, "decode", decode)
        assert convert(archive, out).failed == []
        return out

    return make
