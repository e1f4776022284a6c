"""Which sensors and classifier suit your own recordings? Each person is held out in turn.

    python examples/study_own_recordings.py recordings

The folder holds one folder for each person, with files named for their activity: `ann/walking_1.zip`.
"""

import sys

import harcube
from harcube.analysis.best import best_cell

study = {
    "name": "my-recordings",
    "recipe": {"features": "fs3", "protocol": "loso"},
    "factors": {"sensors": ["acc", "acc+gyro"], "classifier": ["gnb", "logistic", "rf"]},
}
cube = harcube.run(study, sys.argv[1], pattern="{subject}/{activity}_*", inline=True)

print(cube.f1_macro.to_pandas().round(3))
print("Best:", best_cell(cube))
print("Report:", cube.attrs["report"])
