"""A cell's held-out predictions, packed into less than a byte a window.

Which windows were tested is packed apart from what was said of them, since most cells of a study share it.
"""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.evaluation.mistakes import ScoredSpan, find_mistakes

if TYPE_CHECKING:
    import pandas as pd

_NAMES = ["subject", "position", "recording"]


class Predictions(NamedTuple):
    """Two zlib streams in Base64, so that an outcome stays JSON."""

    windows: str
    """A line of JSON, then as int64 the steps in each window's recording, start in ms, fold and true code."""
    answers: str
    """As bytes: the low and the high byte of each predicted code, then each confidence in percent."""

    def frame(self) -> "pd.DataFrame":
        """A row for each test of a window, in the order of the recordings and of time."""
        import pandas as pd

        header, _, steps = _unpacked(self.windows).partition(b"\n")
        names = json.loads(header)
        recording, start_ms, fold, true = np.frombuffer(steps, "<i8").reshape(4, -1).cumsum(axis=1)
        low, high, percent = np.frombuffer(_unpacked(self.answers), np.uint8).reshape(3, -1).astype(int)
        labels = np.array(names["labels"], object)
        return pd.DataFrame(np.array(names["recordings"], object)[recording], columns=_NAMES).assign(
            start_s=start_ms / 1000,
            end_s=(start_ms + names["window_ms"]) / 1000,
            fold=np.array(names["folds"], object)[fold],
            true=labels[true],
            predicted=labels[low + 256 * high],
            confidence=percent / 100,
        )

    def mistakes(self) -> dict[str, list[dict[str, Any]]]:
        return find_mistakes(stretches(self.frame()))


def stretches(frame: "pd.DataFrame") -> list[ScoredSpan]:
    """The runs of neighbouring windows with one true and one predicted label."""
    frame = frame.drop_duplicates([*_NAMES, "start_s"])
    keys = frame[[*_NAMES, "true", "predicted"]]
    is_first = (keys != keys.shift()).any(axis=1) | (frame.start_s > frame.end_s.shift() + 0.002)
    # A window speaks for the time up to the next one, so that overlapping windows count no second twice.
    step_s = frame.start_s.diff()[~is_first].min() if not is_first.all() else np.inf
    firsts = frame[is_first]
    ends_s = frame.end_s[is_first.shift(-1, fill_value=True)].to_numpy()
    counts = np.diff(np.append(np.flatnonzero(is_first), len(frame)))
    seconds = counts * min(step_s, frame.end_s.iloc[0] - frame.start_s.iloc[0])
    rows = firsts[[*keys.columns, "start_s"]].assign(end_s=ends_s, seconds=seconds)
    return [ScoredSpan(*row) for row in rows.itertuples(index=False)]


def pack(
    index: WindowIndex,
    labels: Sequence[str],
    *,
    rows: np.ndarray,
    fold: np.ndarray,
    true: np.ndarray,
    predicted: np.ndarray,
    confidence: np.ndarray,
) -> Predictions:
    """`fold` names the fold that tested each of the index's `rows`. `true` and `predicted` are codes."""
    order = np.argsort(rows, kind="stable")
    starts = np.flatnonzero(np.append(True, fold[1:] != fold[:-1]))
    folds, numbers = np.unique(fold[starts], return_inverse=True)
    fold = np.repeat(numbers, np.diff(starts, append=len(rows)))
    has_sources = len({own.get("dataset") for own in index.recordings}) > 1
    header = {
        "recordings": [
            [own["subject"], own["position"], f"{own.get('dataset')}/" * has_sources + own["recording"]]
            for own in index.recordings
        ],
        "folds": folds.tolist(),
        "labels": list(labels),
        "window_ms": round(1000 * index.window_s),
    }
    columns = [index.recording[rows], np.rint(1000 * index.start_s[rows]), fold, true]
    steps = np.diff(np.array(columns, "<i8")[:, order], prepend=0).astype("<i8", copy=False)
    percent = np.rint(100 * np.nan_to_num(confidence).clip(0, 1))
    answers = np.array([predicted % 256, predicted // 256, percent], np.uint8)[:, order]
    return Predictions(
        _packed(json.dumps(header).encode() + b"\n" + steps.tobytes()), _packed(answers.tobytes())
    )


def _packed(content: bytes) -> str:
    return b64encode(zlib.compress(content, 1)).decode()


def _unpacked(text: str) -> bytes:
    return zlib.decompress(b64decode(text))
