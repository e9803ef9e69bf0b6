"""Long-time series of cumulants, under a constant laser or a pulse train."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Integers
from .._checks import integer
from .._runtime.limits import MAX_ORDER, require_at_most
from .._solvers.stationary.cumulants import Expansion
from .._solvers.transient import moments as counts
from .._solvers.transient.dead_time import dead_time_rates
from .._validity.lost_digits import watched_series
from .evolution import Evolution
from .experiment import Experiment


def checked_order(order: int) -> int:
    order = integer("order", order, minimum=1)
    require_at_most("order", order, MAX_ORDER, "`distribution` holds every moment")
    return order


def long_time_series(
    experiment: Experiment, expansions: Sequence[Expansion], store: Callable[[Integers, Floats], None]
) -> None:
    """Hand `store` points and their coefficients, with shape (expansions, order, points)."""
    order, train = max((expansion.order for expansion in expansions), default=1), experiment.endless_train()

    def checked(points: Integers, series: Floats) -> None:
        series = series.reshape(len(expansions), order, len(points))
        experiment.validity.rates(points, series[:, 0])
        store(points, series)

    experiment.timing.treated("jitter", "delay")
    dead_time = experiment.timing.dead_time()
    if train is None and not dead_time:
        generator = experiment.assemble(depth=order)

        def split(points: Integers, columns: Floats) -> None:
            experiment.validity.populations(points, columns[: generator.levels])
            checked(points, columns[generator.levels :])

        watched_series(experiment, generator, expansions, split)
        return
    evolution = Evolution(experiment, "ground" if train else "steady", order + 1)
    detectors = np.eye(len(experiment.countings))

    def solve(point: int) -> None:
        if train is None:
            tilted = replace(evolution.tilted(point), dead_time=dead_time)
            rates = [dead_time_rates(tilted, order, tuple(each.weights)) for each in expansions]
            checked(np.array([point]), np.array(rates))
            evolution.inspect_states(point, tilted.states(tilted.start)[0])
            return
        rates = [
            counts.train_rates(evolution.tilted(point, detectors[counter]), train, order, tuple(weights))
            for counter, _, weights in expansions
        ]
        checked(np.array([point]), np.array(rates))
        if experiment.validity.at_risk:
            evolution.inspect_states(
                point, counts.train_state(evolution.tilted(point), train, coherences=False)[0]
            )

    experiment.each_point(solve, evolution.operations)
