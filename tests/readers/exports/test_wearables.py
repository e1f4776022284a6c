"""Wearables' own files, written here from their makers' descriptions of the formats."""

import struct
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import ACC, GYRO, assert_walk, read, read_all, refusal, warns, write

actfast = pytest.importorskip("actfast")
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


def record(kind, second, payload):
    head = struct.pack("<BBIH", 0x1E, kind, int(START.replace(tzinfo=UTC).timestamp()) + second, len(payload))
    return head + payload + bytes([~np.bitwise_xor.reduce(list(head + payload)) & 0xFF])


def activity(kind=0, scale=256, first=0):
    """A record a second: of 12 bits in the order y, x, z, or of 16 in the order x, y, z."""
    records = []
    for second, counts in enumerate((IN_G * scale).round().astype(int).reshape(-1, 50, 3), first):
        packed = bytes.fromhex(twelve_bits(counts[:, [1, 0, 2]].ravel()))
        records.append(record(kind, second, counts.astype("<i2").tobytes() if kind else packed))
    return records


def gt3x(tmp_path, records, facts="Acceleration Scale: 256.0", seconds=6, member="log.bin"):
    ticks = int((START - datetime(1, 1, 1)).total_seconds()) * 10**7
    facts += f"\nSample Rate: 50\nStart Date: {ticks}\nLast Sample Time: {ticks + seconds * 10**7}"
    members = {member: b"".join(records), "info.txt": f"{facts}\nTimeZone: -05:00:00\n"}
    return write(tmp_path / "a.zip", members).replace(tmp_path / "a.gt3x")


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


@pytest.mark.parametrize("kind", [0, 0x1A])
@pytest.mark.parametrize(
    ("scale", "facts", "parameters"),
    [
        (256, "Acceleration Scale: 256,0", b""),
        (341, "Serial Number: NEO1C", b""),
        (512, "Serial Number: MOS2", record(0x15, 0, struct.pack("<HHI", 0, 55, 10 << 24 | 1 << 22))),
    ],
)
def test_actigraph(tmp_path, kind, scale, facts, parameters):
    recording = read(gt3x(tmp_path, [parameters, *activity(kind, scale), b"\0\0"], facts))
    assert_walk(recording, ["acc"], atol=0.02)
    assert (recording.time_at(0).isoformat(), recording.warnings) == ("2024-03-04T10:00:00-05:00", [])


def test_actigraph_as_actfast_reads_it(tmp_path):
    parameters = record(0x15, 0, struct.pack("<HHIHHI", 1, 10, 50, 0, 55, 9 << 24 | 1 << 22))
    path = gt3x(tmp_path, [parameters, *activity()])
    theirs = actfast.read(str(path))["timeseries"]["acceleration"]["acceleration"]
    np.testing.assert_allclose(read(path).sensors["acc"] / GRAVITY, theirs, atol=1e-6)


def test_actigraphs_first_layout(tmp_path):
    samples = [own[8:-1] for own in activity(scale=341)]
    recording = read(gt3x(tmp_path, samples, "Serial Number: MRA1", member="activity.bin"))
    assert_walk(recording, ["acc"], atol=0.02)
    assert recording.time_at(0).isoformat() == "2024-03-04T10:00:00-05:00"


def test_idle_sleep_holds_the_last_value(tmp_path):
    sleep = [record(3, 6, b"\x08"), record(2, 60, b"\0\x10"), record(3, 100, b"\x09")]
    records = [*activity(), *sleep, *activity(first=100), record(3, 106, b"\x08")]
    recording = read(gt3x(tmp_path, records, seconds=200))
    assert (recording.duration_s, recording.stretch_count) == (200, 1)
    at_rest = ACC[-1] * GRAVITY / np.linalg.norm(ACC[-1])
    np.testing.assert_allclose(recording.sensors["acc"][300:5000], np.tile(at_rest, (4700, 1)), atol=0.02)
    np.testing.assert_allclose(recording.sensors["acc"][5000:5300], ACC, atol=0.02)
    assert not recording.warnings


def test_time_on_the_charger_and_damage_are_gaps(tmp_path):
    records = [*activity(), record(0, 6, b"Z"), *activity(first=100)]
    records[-3] = records[-3][:50] + b"\xff\xfe" + records[-3][52:]
    recording = read(gt3x(tmp_path, records, seconds=106))
    assert [part.start_s for part in recording.segments] == [0, 100, 104]
    assert warns(recording, "damaged in part")


def test_a_unit_that_the_format_fixes_is_not_doubted(tmp_path):
    recording = read(write(tmp_path / "a.cwa", cwa(IN_G, GYRO)))
    assert_walk(replace(recording, sensors={"gyro": np.degrees(recording.sensors["gyro"])}), ["gyro"], 0.02)
    assert not recording.warnings


def test_geneactiv(tmp_path):
    recording = read(write(tmp_path / "a.bin", geneactiv()))
    assert_walk(recording, ["acc"], atol=0.02)
    assert recording.time_at(0).isoformat() == "2024-03-04T10:00:00+01:00"


def test_damage_is_refused_or_named(tmp_path):
    assert refusal(write(tmp_path / "a.cwa", b"not a recording" * 99)).startswith("a.cwa: it cannot be read")
    assert refusal(write(tmp_path / "a.gt3x", b"not a recording")).startswith("a.gt3x: it cannot be read")
    assert "no raw samples" in refusal(gt3x(tmp_path, [record(2, 0, b"\0\x10")]))
    content = bytearray(cwa(IN_G))
    content[1024 + 600] ^= 0xFF
    assert warns(read(write(tmp_path / "a.cwa", bytes(content))), "damaged in part")
