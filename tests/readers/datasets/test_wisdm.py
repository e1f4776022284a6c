import numpy as np
import pytest

from harcube.errors import InputError
from harcube.readers.datasets.registry import DATASETS
from tests.readers.datasets.layouts import acc_at, gyro_at, read, wisdm


def test_each_activity_is_a_recording_on_one_clock(tmp_path):
    wisdm(tmp_path)
    wisdm(tmp_path, "watch")
    recordings = read("wisdm", tmp_path)
    assert [(r.subject, r.position, *r.activities) for r in recordings] == [
        ("1600", position, activity) for position in ("pocket", "wrist") for activity in ("running", "stairs")
    ]
    inner = np.arange(10, 50)
    for recording in recordings:
        assert recording.rate_hz == 20 and not recording.labels.any()
        np.testing.assert_allclose(recording.sensors["acc"][inner], acc_at(inner / 20), atol=0.02)
        np.testing.assert_allclose(recording.sensors["gyro"][inner], gyro_at(inner / 20), atol=0.02)


def test_the_gyroscope_may_be_missing(tmp_path):
    wisdm(tmp_path)
    next(tmp_path.rglob("*gyro_phone.txt")).unlink()
    assert [list(recording.sensors) for recording in read("wisdm", tmp_path)] == [["acc"]] * 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace(",C,", ",N,"), "code 'N' is not one"),
        (lambda text: text.replace("1600,B", "1601,B"), "another subject"),
        (lambda text: text[:-4], "cut short"),
    ],
)
def test_refuses_what_is_not_the_layout(tmp_path, change, message):
    path = wisdm(tmp_path)
    path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read("wisdm", tmp_path)


def test_real_files(real_data):
    recordings = DATASETS["wisdm"].parts(real_data / "wisdm")[0].read()
    assert len({(r.position, r.name) for r in recordings}) == 2 * 18
    assert all(170 < r.duration_s < 190 and set(r.sensors) == {"acc", "gyro"} for r in recordings)
