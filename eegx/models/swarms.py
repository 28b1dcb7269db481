"""Population searches for the least value of a function in a box.

Every method values `population` points at the start and in each iteration, so all have one budget, and
with one seed all start from the same points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eegx._utils.checks import check_known, whole_number


@dataclass
class _Swarm:
    function: Callable[[np.ndarray], float]
    low: np.ndarray
    high: np.ndarray
    random: np.random.Generator
    iterations: int

    def start(self, population: int) -> None:
        self.best, self.least = self.low, np.inf
        self.points, self.values = self.evaluate(self.anywhere(population))

    def anywhere(self, count: int) -> np.ndarray:
        return self.random.uniform(self.low, self.high, (count, len(self.low)))

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, brought inside the box, and their values."""
        points = np.clip(points, self.low, self.high)
        values = np.array([self.function(point) for point in points])
        if values.min() < self.least:
            self.best, self.least = points[values.argmin()].copy(), values.min()
        return points, values

    def keep_if_better(self, members: np.ndarray, points: np.ndarray) -> np.ndarray:
        points, values = self.evaluate(points)
        better = values < self.values[members]
        self.points[members[better]], self.values[members[better]] = points[better], values[better]
        return points


def _sparrow(swarm: _Swarm) -> None:
    """A fifth discover, the rest follow, and a tenth, at least one, keep watch in place of either."""
    random, (n, dims) = swarm.random, swarm.points.shape
    leaders, safety = max(1, round(0.2 * n)), 0.8
    for _ in range(swarm.iterations):
        order = np.argsort(swarm.values, kind="stable")
        points, values = swarm.points[order], swarm.values[order]
        watching = random.choice(n, max(1, round(0.1 * n)), replace=False)
        is_safe = random.random() < safety
        for rank, (member, point) in enumerate(zip(order, points, strict=True), 1):
            if rank - 1 in watching and values[rank - 1] > swarm.least:
                moved = swarm.best + random.normal(size=dims) * np.abs(point - swarm.best)
            elif rank - 1 in watching:
                gap = values[-1] - values[rank - 1] if np.isfinite(values[-1]) else 1
                moved = point + random.uniform(-1, 1) * np.abs(point - points[-1]) / (gap + 1e-50)
            elif rank <= leaders and is_safe:
                moved = point * np.exp(-rank / ((1 - random.random()) * swarm.iterations))
            elif rank <= leaders:
                moved = point + random.normal()
            elif rank > n / 2:
                moved = random.normal() * np.exp(np.minimum((points[-1] - point) / rank**2, 100))
            else:
                leader = swarm.points[order[swarm.values[order[:leaders]].argmin()]]
                moved = leader + np.mean(np.abs(point - leader) * random.choice([-1, 1], dims))
            swarm.keep_if_better(np.array([member]), moved[np.newaxis])


def _particle_swarm(swarm: _Swarm) -> None:
    """Constriction coefficients. The swarm's points are the particles' own best ones."""
    places = swarm.points.copy()
    speeds = (swarm.anywhere(len(places)) - places) / 2
    for _ in range(swarm.iterations):
        cognitive, social = 2.05 * swarm.random.random((2, *places.shape))
        speeds = 0.7298 * (speeds + cognitive * (swarm.points - places) + social * (swarm.best - places))
        reached = swarm.keep_if_better(np.arange(len(places)), places + speeds)
        speeds, places = reached - places, reached


def _whale(swarm: _Swarm) -> None:
    """Half of the moves spiral about the best point. The others encircle it or, early on, another whale."""
    random, points = swarm.random, swarm.points
    for iteration in range(swarm.iterations):
        reach, pull, turn, choice = random.random((4, len(points), 1))
        reach, turn = 2 * (1 - iteration / swarm.iterations) * (2 * reach - 1), 2 * turn - 1
        prey = np.where(np.abs(reach) < 1, swarm.best, points[random.integers(len(points), size=len(points))])
        encircling = prey - reach * np.abs(2 * pull * prey - points)
        spiralling = swarm.best + np.abs(swarm.best - points) * np.exp(turn) * np.cos(2 * np.pi * turn)
        points = swarm.evaluate(np.where(choice < 0.5, encircling, spiralling))[0]


def _genetic(swarm: _Swarm) -> None:
    """Tournaments of two, blend crossover, Gaussian mutation; the best of parents and children survive."""
    random, (n, dims) = swarm.random, swarm.points.shape
    for _ in range(swarm.iterations):
        first, second = random.integers(n, size=(2, 2, n))
        mothers, fathers = swarm.points[np.where(swarm.values[first] <= swarm.values[second], first, second)]
        children = mothers + random.uniform(-0.5, 1.5, (n, dims)) * (fathers - mothers)
        steps = random.normal(0, 0.1, (n, dims)) * (swarm.high - swarm.low)
        children, values = swarm.evaluate(children + steps * (random.random((n, dims)) < 0.5 / dims))
        points, values = np.vstack([swarm.points, children]), np.concatenate([swarm.values, values])
        fittest = np.argsort(values, kind="stable")[:n]
        swarm.points, swarm.values = points[fittest], values[fittest]


def _random(swarm: _Swarm) -> None:
    swarm.evaluate(swarm.anywhere(len(swarm.points) * swarm.iterations))


METHODS = {
    "sparrow": _sparrow,
    "particle-swarm": _particle_swarm,
    "whale": _whale,
    "genetic": _genetic,
    "random": _random,
}


def minimize(
    function: Callable[[np.ndarray], float],
    bounds: np.ndarray,
    method: str,
    *,
    population: int,
    iterations: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """The best point tried within the (dimension, 2) bounds, and its value."""
    check_known("search method", METHODS, method)
    low, high = np.asarray(bounds, dtype=float).T
    swarm = _Swarm(function, low, high, random, whole_number("iterations", iterations))
    swarm.start(whole_number("population", population, least=2))
    METHODS[method](swarm)
    return swarm.best, float(swarm.least)
