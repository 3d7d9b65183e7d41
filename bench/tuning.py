"""Chooses each contender's settings, on the tuning queries alone."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from bench import builds, measure
from bench.contenders import STEPS, Contender, Knob
from bench.datasets import Dataset
from bench.measure import Exam, Point

# For each k, the recalls at which there is a race.
TARGETS = {1: (0.99,), 10: (0.95, 0.99), 100: (0.99,)}
# Raise this when a peer's knobs or the sweep change, so that cached curves are made anew.
EDITION = 3


def narrowed(knob: Knob, exam: Exam, points: list[Point], target: float) -> list[Point]:
    """The points and a few more, so that the first to reach the target passes it by little."""
    aim = 1 - 0.93 * (1 - target)
    for _ in range(3):
        pair = measure.straddle(points, target)
        if not pair or pair[0] is pair[1] or 1 - pair[1].recall > 0.85 * (1 - target):
            break
        low, high = pair
        step = low.step + (high.step - low.step) * np.clip(measure.share(*pair, aim), 0.2, 0.8)
        if knob(step / STEPS)[0] in (low.setting, high.setting):
            break
        point = measure.try_step(knob, float(step), measure.affordable(exam, high.seconds))
        points = sorted([*points, point], key=lambda point: point.step)
    return points


def swept(contender: Contender, data: Dataset, k: int, slowest: float) -> list[list[Point]]:
    """A curve for each knob of a loaded index."""
    exam, hardest = measure.tuning(data, k), max(TARGETS[k])
    curves = []
    for knob in contender.hand_knobs(k):
        points = measure.sweep(knob, exam, hardest, slowest)
        for target in TARGETS[k]:
            points = narrowed(knob, exam, points, target)
        curves.append(points)
        if pair := measure.straddle(points, hardest):  # Past this, the next knob cannot win.
            slowest = min(slowest, 1.3 * pair[1].seconds)
    return curves


def cached(
    source: str, data: Dataset, contender: Contender, k: int, slowest: float
) -> list[list[Point]]:
    """A peer's curves. They are kept beside its index, and go when that is rebuilt."""
    path = builds.folder_of(data.name, contender) / f"curves-{EDITION}-k{k}.json"
    if path.exists():
        return [[Point(**point) for point in curve] for curve in json.loads(path.read_text())]
    found = swept(builds.ready(source, data, contender), data, k, slowest)
    unfinished = path.with_suffix(".partial")
    unfinished.write_text(json.dumps([[asdict(point) for point in curve] for curve in found]))
    unfinished.replace(path)
    return found


@dataclass(frozen=True)
class Choice:
    """The least setting of one knob that reaches the target on the tuning queries."""

    knob: int
    point: Point
    target: float
    slope: float  # Of log time against log(1 - recall), near the target.

    def to_target(self, reached: float) -> float:
        """The factor that moves a time from the recall that was reached to the target."""
        if self.point.step == 0 and reached > self.target:  # The knob goes no lower.
            return 1.0
        # The slope is known only near the target.
        return float(np.clip((1 - reached) / (1 - self.target), 0.5, 2) ** -self.slope)


def slope_near(points: list[Point], target: float) -> float:
    """Fitted to several points, as the times of two neighbours differ by less than their noise."""
    misses = np.log([max(1 - point.recall, 1e-4) for point in points])
    near = np.argsort(np.abs(misses - np.log(1 - target)))[:5]
    if np.ptp(misses[near]) < 0.1:
        return 0.0
    slope = np.polyfit(misses[near], np.log([points[i].seconds for i in near]), 1)[0]
    return float(np.clip(slope, -1, 0))


def choose(found: list[list[Point]], target: float) -> Choice | None:
    """The fastest among one contender's curves. None if none reaches the target."""
    choices = [
        Choice(knob, pair[1], target, slope_near(points, target))
        for knob, points in enumerate(found)
        if (pair := measure.straddle(points, target))
    ]
    return min(choices, key=lambda choice: choice.point.seconds, default=None)
