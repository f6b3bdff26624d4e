"""A detector as the store keeps it, and as release 0.1.0 kept it."""

import base64
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity
from sweepwatch.monitor.geophysics.change.episode import Excursion
from sweepwatch.monitor.geophysics.change.normal import Normal

# The times in seconds of so many of a series' last values, oldest first.
PastTimes = Callable[[int], Sequence[float]]

_PLAIN = ("covariates", "state", "seen", "unlearnt", "passed", "since_s", "seams")
_NORMALS = ("normal", "usual")
_ARRAYS = ("coefficients", "ranges", "doubt")


def saved_detector(detector: ChangeDetector) -> dict[str, Any]:
    """`normal.count` and `unlearnt` are where `scope.learnt` finds them in either format."""
    saved = {key: getattr(detector, key) for key in _PLAIN}
    if change := detector.change:
        normals = {key: _saved_normal(getattr(change, key)) for key in _NORMALS}
        saved["change"] = vars(change) | normals
    return saved | {
        "table": _packed(detector.table),
        "days": _packed(detector.days),
        "sensitivity": asdict(detector.sensitivity),
        "normal": detector.learnt and {"count": detector.learnt.count},
        "smallest": detector.smallest_change(),
    }


def restored_detector(saved: dict[str, Any], stack: int, past: PastTimes) -> ChangeDetector:
    if "points" in saved:
        return _of_first_release(saved, stack, past)
    detector = ChangeDetector(
        _unpacked(saved["table"]), _unpacked(saved["days"]), **{key: saved[key] for key in _PLAIN}
    )
    settings = saved["sensitivity"]
    detector.sensitivity = Sensitivity(**settings | {"signs": tuple(settings["signs"])})
    if change := saved.get("change"):
        normals = {key: _restored_normal(change[key]) for key in _NORMALS}
        detector.change = Excursion(**change | normals)
    detector.recall()
    return detector


def _of_first_release(saved: dict[str, Any], stack: int, past: PastTimes) -> ChangeDetector:
    """It kept its values without their times, and the newest `held` of them while it fired."""
    points = [Point(*each) for each in saved["points"]]
    detector = ChangeDetector.knowing(past(len(points)), points, Sensitivity(stack=stack))
    if saved["state"] == "firing":
        held, span = saved["held"], saved["span"]
        detector.resume(saved["sign"], saved["normal"]["level"], held, max(held - span, 0))
    detector.state = saved["state"]
    return detector


def _saved_normal(normal: Normal) -> dict[str, Any]:
    return {"level": normal.level} | {key: _packed(getattr(normal, key)) for key in _ARRAYS}


def _restored_normal(saved: dict[str, Any]) -> Normal:
    return Normal(saved["level"], *(_unpacked(saved[key]) for key in _ARRAYS))


def _packed(array: Floats) -> dict[str, Any]:
    data = zlib.compress(array.astype("<f8").tobytes(), 1)
    return {"shape": array.shape, "data": base64.b64encode(data).decode()}


def _unpacked(packed: dict[str, Any]) -> Floats:
    data = zlib.decompress(base64.b64decode(packed["data"]))
    return np.frombuffer(data, "<f8").reshape(packed["shape"]).copy()
