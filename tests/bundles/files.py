import io
import json

import numpy as np

from harcube.storage.bundles.codec import freeze, thaw


def through_files(step):
    """The step after a trip through strict JSON and an archive of arrays without pickle."""
    description, arrays = freeze(step)
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    archive.seek(0)
    text = json.dumps(description, allow_nan=False, sort_keys=True)
    return thaw(json.loads(text), np.load(archive, allow_pickle=False))


def assert_same_outputs(thawed, original, values, tolerance=1e-7):
    for method in ("predict", "predict_proba", "decision_function", "transform"):
        if not hasattr(original, method):
            assert not hasattr(thawed, method)
        elif method == "predict":
            np.testing.assert_array_equal(thawed.predict(values), original.predict(values))
        elif hasattr(thawed, method) or getattr(original, "solver", None) != "lsqr":
            ours, theirs = getattr(thawed, method)(values), getattr(original, method)(values)
            np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=method)
