"""Stored signals: their calendar, and stores that are too long to hold twice."""

from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest
import xarray as xr

from harcube.errors import DamagedError
from harcube.signals.recording import Recording, Segment
from harcube.storage import signals, zarr_files
from harcube.storage.workspace import Workspace


def recording(**more):
    random = np.random.default_rng(0)
    sensors = {name: random.normal(size=(1000, 3)) for name in ("acc", "gyro")}
    return Recording("a", "p1", "hand", 50.0, sensors, random.integers(-1, 2, 1000), ("run", "sit"), **more)


@pytest.mark.parametrize(
    ("start", "zone"),
    [(None, None), (datetime(2024, 3, 4, 10), None), (datetime(2024, 3, 4, 10, tzinfo=UTC), "Asia/Tokyo")],
)
def test_a_store_keeps_the_calendar(tmp_path, start, zone):
    segments = (Segment(0, 400), Segment(400, 1000, 8.0, 120.0))
    workspace = Workspace(tmp_path)
    (block,) = signals.write_blocks(workspace, [recording(segments=segments, start=start, zone=zone)])
    (found,) = signals.read_recordings(workspace, block.store)
    assert (found.start, found.zone, found.segments) == (start, zone, segments)


def test_a_long_store_goes_chunk_by_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_files, "_chunks", partial(zarr_files._chunks, most=270))
    given = recording()
    workspace = Workspace(tmp_path)
    (block,) = signals.write_blocks(workspace, [given])
    (found,) = signals.read_recordings(workspace, block.store)
    np.testing.assert_array_equal(found.labels, given.labels)
    (folder,) = tmp_path.glob("signals/stores/*.zarr")
    np.testing.assert_array_equal(xr.open_zarr(folder, chunks=None)["gyro"], given.sensors["gyro"])
    (folder / "acc/c/11/0").unlink()
    with pytest.raises(DamagedError):
        signals.read_recordings(workspace, block.store)
