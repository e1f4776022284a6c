"""Writes small made-up files in each dataset's layout. Each writer returns its main file."""

import numpy as np

from harcube.readers.datasets.registry import DATASETS


def read(name, root):
    return [recording for part in DATASETS[name].parts(root) for recording in part.read()]


def write(path, rows, header="", delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(header + "".join(delimiter.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def acc_at(time_s):
    return np.column_stack([np.sin(2 * np.pi * time_s), 9 + 0.01 * time_s, np.cos(time_s)]).round(5)


def gyro_at(time_s):
    return np.column_stack([0.1 * time_s, np.sin(time_s), -np.cos(2 * time_s)]).round(5)


def uneven_clock(seconds, rate_hz):
    """Starts at zero, jitters, and has two rows out of order."""
    steps = np.arange(round(seconds * rate_hz)) + 0.0
    steps[1:] += np.random.default_rng(0).uniform(-0.2, 0.2, len(steps) - 1)
    steps[[20, 21]] = steps[[21, 20]]
    return steps / rate_hz


def nanoseconds(time_s):
    return 5_000_000_000_000 + np.round(time_s * 1e9).astype(np.int64)


def dsads(root, number=1, rows=125):
    """A cell holds 5 + column / 100 + file number."""
    return write(root / f"a16/p3/s{number:02d}.txt", [(5 + np.arange(45) / 100 + number).round(2)] * rows)


def motionsense(root, numbers=range(50)):
    names = [f"{s}.{axis}" for s in ("gravity", "rotationRate", "userAcceleration") for axis in "xyz"]
    header = ",attitude.roll,attitude.pitch,attitude.yaw," + ",".join(names) + "\n"
    rows = [[i, 0.1, 0.2, 0.3, 0, 0, -1, 1, 2, 3, 0.1, 0.2, -0.25] for i in numbers]
    return write(root / "A_DeviceMotion_data/jog_9/sub_7.csv", rows, header)


def hapt(root, spans=((5, 3, 10), (7, 11, 20))):
    write(root / "RawData/labels.txt", [[3, 2, *span] for span in spans] + [[5, 3, 1, 1, 99]], delimiter=" ")
    write(root / "RawData/gyro_exp03_user02.txt", [[0.1, 0.2, 0.3]] * 50, delimiter=" ")
    return write(root / "RawData/acc_exp03_user02.txt", [[1.0, 0.0, -0.125]] * 50, delimiter=" ")


def oxford_steps(root, unit=1.0):
    time_s = uneven_clock(3, 94)
    rows = [[t, *acc, 0, 0, 0] for t, acc in zip(nanoseconds(time_s), acc_at(time_s) * unit, strict=True)]
    return write(root / "user2_neckpouch_1500000000000.csv", rows)


def wisdm(root, device="phone", subject=1600):
    """Stairs, and then jogging at an earlier time and 50 Hz. The gyroscope has a clock of its own."""
    for sensor, at, lead_s in (("gyro", gyro_at, -0.02), ("accel", acc_at, 0)):
        rows = []
        for code, start_s, rate_hz in (("C", 500, 20), ("B", 0, 50)):
            time_s = np.arange(3 * rate_hz) / rate_hz + lead_s
            stamped = zip(nanoseconds(time_s + start_s), at(time_s), strict=True)
            rows += [[subject, code, ns, x, y, f"{z};"] for ns, (x, y, z) in stamped]
        path = write(root / f"raw/{device}/{sensor}/data_1600_{sensor}_{device}.txt", rows)
    return path


def sp_sw_har(root, device="sp", second_label="STANDING_UP"):
    time_s = uneven_clock(3, 103)
    rows = [
        [*acc, *gyro, 1_657_000_000_000 + round(1000 * t), "SEATED" if t < 1 else second_label]
        for t, acc, gyro in zip(time_s, acc_at(time_s), gyro_at(time_s), strict=True)
    ]
    header = "x_acc,y_acc,z_acc,x_gyro,y_gyro,z_gyro,timestamp,label\n"
    return write(root / f"DATA/s04/s04_02_{device}.csv", rows, header)


def shoaib(root, labels=("jogging", "upsatirs", "upstairs", "sitting", "jogging")):
    """A reading holds 5 + column / 100."""
    titles = "".join(title + "," * 14 for title in ("Left_pocket", "Right_pocket", "Wrist", "Up_arm", "Belt"))
    names = "time_stamp,Ax,Ay,Az,Lx,Ly,Lz,Gx,Gy,Gz,Mx,My,Mz,," * 5
    cells = [{0: "1.39E+12", 13: ""}.get(column % 14, round(5 + column / 100, 2)) for column in range(69)]
    rows = [[*cells, label] for label in labels for _ in range(4)]
    return write(root / "DataSet/Participant_8.csv", rows, f"{titles[:-1]}\n{names[:-1]}\n")


def citius(root, peaks_s=(2, 2.5, 3, 3.5, 4, 7)):
    """Ten seconds that cross midnight."""

    def clock(time_s):
        ms = round((86_397 + time_s) * 1000) % 86_400_000
        return f"{ms // 3_600_000}:{ms // 60_000 % 60}:{ms % 60_000 / 1000:.3f}"

    folder = root / "DATA/Lab/User 4/Hand/day1"
    steps = [[clock(peak), clock(peak + 0.25)] for peak in peaks_s]
    write(folder / "r1@GT.csv", steps, "global_time_peak,global_time_valley\n")
    time_s = uneven_clock(10, 203)
    for sensor, values in (("gyro", gyro_at(time_s)), ("acc", acc_at(time_s))):
        rows = [[clock(t), ns, *row] for t, ns, row in zip(time_s, nanoseconds(time_s), values, strict=True)]
        header = f"\ufeffglobal_time, local_timestamp, {sensor}_x, {sensor}_y, {sensor}_z\n"
        path = write(folder / f"r1@main_{sensor.upper()}.csv", rows, header, ", ")
    return path


def mobiact_annotated(root, second_label="STU"):
    time_s = uneven_clock(3, 200)
    header = "timestamp,rel_time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z,azimuth,pitch,roll,label\n"
    rows = [
        [ns, round(t, 6), *acc, *gyro, 10, 20, 30, "STD" if t < 1 else second_label]
        for ns, t, acc, gyro in zip(nanoseconds(time_s), time_s, acc_at(time_s), gyro_at(time_s), strict=True)
    ]
    return write(root / "Annotated Data/STU/STU_12_3_annotated.csv", rows, header)


def mobiact_raw(root, code="STU"):
    for sensor, at, rate_hz in (("gyro", gyro_at, 200), ("acc", acc_at, 87)):
        time_s = uneven_clock(3, rate_hz)
        rows = [[ns, *row] for ns, row in zip(nanoseconds(time_s), at(time_s), strict=True)]
        path = write(root / f"Raw Data/WAL/{code}_{sensor}_12_3.txt", rows, "#A note\n\n \n@DATA\n", ", ")
    return path


WRITERS = {
    "dsads": dsads,
    "motionsense": motionsense,
    "hapt": hapt,
    "oxford-steps": oxford_steps,
    "wisdm": wisdm,
    "sp-sw-har": sp_sw_har,
    "shoaib": shoaib,
    "citius": citius,
    "mobiact": mobiact_annotated,
}
