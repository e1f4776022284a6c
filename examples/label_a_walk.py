"""Label a phone's recording and count its steps: python examples/label_a_walk.py walk.zip"""

import sys

import harcube

if len(sys.argv) != 2:
    sys.exit(__doc__)

timeline = harcube.load_model("phone").predict(sys.argv[1])

for bout in timeline.detailed_bouts:
    steps = f"{bout.steps} steps at {bout.cadence_spm:.0f} a minute" if bout.steps else ""
    print(f"{bout.start_s:7.0f} to {bout.end_s:7.0f} s  {bout.activity:<11}{steps}")

for day in timeline.days:
    print(f"{day.date}: {day.steps} steps, {day.not_recorded_min:.0f} minutes not recorded")

print(f"{timeline.steps} steps in all")
