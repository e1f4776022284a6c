import numpy as np
import pytest

from harcube.errors import InputError
from harcube.readers.datasets.registry import DATASETS
from tests.readers.datasets.layouts import acc_at, gyro_at, read, sp_sw_har


def test_a_run_keeps_its_labels_at_100_hz(tmp_path):
    sp_sw_har(tmp_path)
    sp_sw_har(tmp_path, "sw")
    phone, watch = read("sp-sw-har", tmp_path)
    assert (phone.subject, phone.name, phone.position, watch.position) == ("04", "run_02", "pocket", "wrist")
    assert [phone.activities[phone.labels[row]] for row in (0, 98, 102)] == ["sitting"] * 2 + ["sit_to_stand"]
    time_s = np.arange(290) / 100
    np.testing.assert_allclose(phone.sensors["acc"][:290], acc_at(time_s), atol=0.01)
    np.testing.assert_allclose(phone.sensors["gyro"][:290], gyro_at(time_s), atol=0.01)


def test_an_unknown_label_is_refused(tmp_path):
    with pytest.raises(InputError, match="'HOPPING' is not one"):
        read("sp-sw-har", sp_sw_har(tmp_path, second_label="HOPPING"))


def test_real_files(real_data):
    parts = DATASETS["sp-sw-har"].parts(real_data / "sp-sw-har")
    assert len(parts) == 23
    for recording in parts[0].read():
        assert set(recording.labels) == set(range(5)) and 7 < recording.duration_s < 20
