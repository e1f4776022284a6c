"""Wearables' own files, written here from their makers' descriptions of the formats."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import ACC, GYRO, assert_walk, read, read_all, refusal, warns, write

pytest.importorskip("actfast")
START = datetime(2024, 3, 4, 10, 0, 0)
IN_G = ACC / GRAVITY


def cwa(acc_g, gyro_deg_s=None, true_hz=50.0):
    """Sectors of 512 bytes with 16-bit samples: 1/4096 g, and 1,000 deg/s at full scale."""
    rate_code = 0x49  # 50 Hz, 8 g
    header = bytearray(1024)
    header[:5] = b"MD\xfc\x03" + bytes([0x17 if gyro_deg_s is None else 0x64])
    header[36] = rate_code
    samples = acc_g * 4096 if gyro_deg_s is None else np.hstack([gyro_deg_s * 32.768, acc_g * 4096])
    count = 240 // samples.shape[1]
    for number, first in enumerate(range(0, len(samples), count)):
        own = samples[first : first + count].round().astype("<i2")
        second = round(first / true_hz)
        at = START + timedelta(seconds=second)
        stamp = (
            (at.year - 2000) << 26
            | at.month << 22
            | at.day << 17
            | at.hour << 12
            | at.minute << 6
            | at.second
        )
        fields = (508, 0, 1, number, stamp, 4 << 13 | 3 << 10, 300, 0, 200, rate_code, own.shape[1] << 4 | 2)
        sector = b"AX" + struct.pack("<HHIIIHHBBBBhH", *fields, round(second * true_hz) - first, len(own))
        sector = (sector + own.tobytes()).ljust(510, b"\0")
        header += sector + struct.pack("<H", -int(np.frombuffer(sector, "<u2").sum()) % 65536)
    return bytes(header)


def twelve_bits(counts):
    return "".join(f"{count & 0xFFF:03X}" for count in counts)


def gt3x_members(record_type=0):
    """A log of a record a second, of 12-bit samples in the order y, x, z, at 256 to the g."""

    def record(kind, second, payload):
        head = struct.pack(
            "<BBIH", 0x1E, kind, int(START.replace(tzinfo=UTC).timestamp()) + second, len(payload)
        )
        return head + payload + bytes([~np.bitwise_xor.reduce(list(head + payload)) & 0xFF])

    scale = 9 << 24 | 1 << 22  # 0.5 × 2^9
    log = record(0x15, 0, struct.pack("<HHIHHI", 1, 10, 50, 0, 55, scale))
    for second, counts in enumerate((IN_G * 256).round().astype(int).reshape(-1, 50, 3)):
        packed = bytes.fromhex(twelve_bits(counts[:, [1, 0, 2]].ravel()))
        log += record(record_type, second, counts.astype("<i2").tobytes() if record_type else packed)
    ticks = int((START - datetime(1, 1, 1)).total_seconds()) * 10**7
    facts = (
        f"Sample Rate: 50\nStart Date: {ticks}\nLast Sample Time: {ticks + 6 * 10**7}\nTimeZone: -05:00:00\n"
    )
    return {"log.bin": log, "info.txt": facts + "Acceleration Scale: 256.0\n"}


def geneactiv():
    """A header of 59 lines, and a page of 300 samples in hexadecimal."""
    lines = [
        "Device Identity",
        "Device Type:GENEActiv",
        "",
        "Configuration Info",
        "Measurement Frequency:50 Hz",
    ]
    lines += ["Time Zone:GMT +01:00", "", "Calibration Data"]
    lines += [f"{axis} {name}" for axis in "xyz" for name in ("gain:25600", "offset:0")]
    lines += ["Volts:300", "Lux:800", "", "Memory Status", "Number of Pages:1"]
    lines += [""] * (59 - len(lines))
    lines += ["Recorded Data", "Device Unique Serial Code:1", "Sequence Number:0", f"Page Time:{START}:000"]
    lines += ["Unassigned:", "Temperature:25.0", "Battery voltage:4.1", "Device Status:Recording"]
    lines += [
        "Measurement Frequency:50.0",
        "".join(twelve_bits([*row, 0]) for row in (IN_G * 256).round().astype(int)),
    ]
    return "\r\n".join([*lines, ""])


def test_axivity_ax3_and_ax6(tmp_path):
    ax3, ax6 = read_all(write(tmp_path, {"a.cwa": cwa(IN_G), "b.CWA": cwa(IN_G, np.degrees(GYRO))}))
    assert_walk(ax3, ["acc"], atol=0.002)
    assert_walk(ax6, atol=0.002)
    assert (ax3.format, ax3.start, ax3.zone, ax3.warnings) == ("axivity", START, None, [])


def test_a_sensor_that_misses_its_nominal_rate(tmp_path):
    acc = np.tile(ACC, (20, 1))
    recording = read(write(tmp_path / "a.cwa", cwa(acc / GRAVITY, true_hz=51.5)), tz="Europe/Rome")
    assert recording.rate_hz == pytest.approx(51.5, abs=0.03)
    assert (len(recording), len(recording.segments)) == (pytest.approx(6000, abs=1), 1)
    assert (
        np.abs(np.diff(recording.sensors["acc"], axis=0)).max() <= np.abs(np.diff(acc, axis=0)).max() * 1.01
    )
    assert recording.time_at(0).isoformat() == "2024-03-04T10:00:00+01:00"


def test_actigraph(tmp_path):
    recording = read(write(tmp_path / "a.zip", gt3x_members()).rename(tmp_path / "a.gt3x"))
    assert_walk(recording, ["acc"], atol=0.02)
    assert recording.time_at(0).isoformat() == "2024-03-04T10:00:00-05:00"


def test_actigraphs_records_that_actfast_skips_are_not_taken_for_no_motion(tmp_path):
    path = write(tmp_path / "a.zip", gt3x_members(0x1A)).rename(tmp_path / "a.gt3x")
    assert "Export it as CSV" in refusal(path)


def test_geneactiv(tmp_path):
    recording = read(write(tmp_path / "a.bin", geneactiv()))
    assert_walk(recording, ["acc"], atol=0.02)
    assert recording.time_at(0).isoformat() == "2024-03-04T10:00:00+01:00"


def test_damage_is_refused_or_named(tmp_path):
    assert refusal(write(tmp_path / "a.cwa", b"not a recording" * 99)).startswith("a.cwa: it cannot be read")
    content = bytearray(cwa(IN_G))
    content[1024 + 600] ^= 0xFF
    assert warns(read(write(tmp_path / "a.cwa", bytes(content))), "damaged in part")
