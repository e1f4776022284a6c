"""Made-up cohorts: measured from samples, or with their labels given."""

from datetime import UTC, datetime

import numpy as np

from harcube.daily.cube import cohort_cube
from harcube.daily.measures import Measured, MeasuredRecording
from harcube.daily.people import people_of
from harcube.daily.person import summarise
from harcube.inference.timeline import Interval, LabelledRecording, Stretch

MONDAY = datetime(2025, 5, 5, tzinfo=UTC)
ENMO_MG = {"still": 10, "table": 0, "walking": 150, "running": 500}


def given(*parts, name="ann/a.csv", start=MONDAY, zone="UTC", **faults_s):
    """Parts are (what, seconds) and perhaps a cadence. `what` is a label, `table` or `gap`."""
    stretches = []
    epochs = []
    now_s = 0
    for what, seconds, *cadence in parts:
        end_s = now_s + seconds
        if what != "gap":
            bout = Interval(name, now_s, end_s, what.replace("table", "still"), 0.9)
            steps_s = np.arange(now_s + 0.1, end_s, 60 / cadence[0]) if cadence else np.empty(0)
            stretches.append(Stretch(now_s, end_s, 0, [bout], steps_s, [(now_s, end_s)] * (what == "table")))
            epochs += [(middle_s, 5, ENMO_MG[what]) for middle_s in np.arange(now_s + 2.5, end_s, 5)]
        now_s = end_s
    labelled = LabelledRecording(name, None, ("acc",), "acc", start, zone, stretches)
    faults_s = {fault: np.array([own]) for fault, own in faults_s.items()}
    recording = MeasuredRecording(labelled, np.array(epochs), faults_s, "none")
    return Measured(["still", "walking", "running"], ["walking", "running"], [recording])


def people(*files, **settings):
    files = [Measured.from_bytes(file.to_bytes()) for file in files]
    subjects = {name: subject for file in files for name, subject in file.subjects.items()}
    return [summarise(name, files, own, **settings) for name, own in people_of(subjects).items()]


def cube_of(*files, errors=None, **settings):
    return cohort_cube(
        [own.days for own in people(*files, **settings)], name="trial", model="phone", errors=errors
    )
