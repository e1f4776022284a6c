"""harcube's flows inside a Prefect flow of your own: run a study, and train its best cell if it is good.

    python examples/own_flow.py [SOURCE]

Without a source, the data is simulated. The runs show on your Prefect server, if you have one.
"""

import sys

from prefect import flow

from harcube.flows import study_flow, training_flow

STUDY = {
    "name": "own-flow",
    "data": {"first_seconds": 20},
    "recipe": {"features": "fs2", "protocol": "group_kfold", "folds": 3},
    "factors": {"classifier": ["gnb", "logistic"]},
}


@flow(log_prints=True)
def study_then_train(source: str, least_f1: float = 0.5) -> None:
    cube = study_flow(STUDY, source)
    best_f1 = float(cube.f1_macro.max())
    print(f"Best macro F1: {best_f1:.2f}. Report: {cube.attrs['report']}")
    if best_f1 >= least_f1:
        model = training_flow("own-flow:best", out="model.harcube")
        print(f"model.harcube tells apart {', '.join(model.labels)}.")


if __name__ == "__main__":
    study_then_train(sys.argv[1] if len(sys.argv) > 1 else "simulated")
