"""The best step within a box, where the errors are linear in it."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, lsq_linear, milp

from pricing_core.calibration.objectives import Objective
from pricing_core.values import Array


def linear_step(
    objective: Objective, errors: Array, slopes: Array, low: Array, high: Array, drag: Array | None = None
) -> Array:
    """The step from `low` to `high`, which lie on either side of zero, that minimises `errors + slopes @ step`.

    `drag` is a price on each axis, in the units of a scaled error for a unit of step. It keeps the step from wandering
    along directions that gain next to nothing.

    >>> exact = Objective("arpe", np.ones(2), "sum")
    >>> linear_step(exact, np.array([-1.0, 3.0]), np.eye(2), np.full(2, -2.0), np.full(2, 2.0)).tolist()
    [1.0, -2.0]
    """
    levels, slopes = objective.scales * errors, objective.scales[:, None] * slopes
    drag = np.zeros(len(low)) if drag is None else drag
    if objective.norm == "squares":
        rows, wanted = np.vstack([slopes, np.diag(drag)]), np.append(-levels, 0 * drag)
        return np.asarray(lsq_linear(rows, wanted, (low, high), "bvls").x)
    # The unknowns are the step's positive part, its negative part, and the bounds on the errors' sizes.
    slack = np.eye(len(levels)) if objective.norm == "sum" else np.ones((len(levels), 1))
    rows = np.block([[slopes, -slopes, -slack], [-slopes, slopes, -slack]])
    found = milp(
        np.concatenate([drag, drag, np.ones(slack.shape[1])]),
        constraints=LinearConstraint(rows, ub=np.append(-levels, levels)),
        bounds=Bounds(0, np.concatenate([high, -low, np.full(slack.shape[1], np.inf)])),
        options={"presolve": False},
    ).x
    return np.zeros(len(low)) if found is None else np.asarray(found[: len(low)] - found[len(low) : 2 * len(low)])
