"""The steps of a search, on problems whose answers are known."""

import numpy as np
import pytest

from pricing_core.calibration.linear_step import linear_step
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.search import Axis, Effort, search
from pricing_core.run import Run


@pytest.mark.parametrize("norm", ["squares", "sum", "largest"])
@pytest.mark.parametrize("seed", range(5))
def test_no_step_on_a_grid_is_better(norm, seed):
    rng = np.random.default_rng(seed)
    objective = Objective("absolute", rng.uniform(0.1, 10, 4), norm)
    errors, slopes, low, high = rng.normal(size=4), rng.normal(size=(4, 2)), -rng.random(2), rng.random(2)
    step = linear_step(objective, errors, slopes, low, high)
    assert step == pytest.approx(np.clip(step, low, high), abs=1e-9)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 40).T), axis=-1).reshape(-1, 2)
    assert objective.score(errors + slopes @ step) <= min(objective.score(errors + slopes @ at) for at in grid) + 1e-9


@pytest.mark.parametrize("norm", ["squares", "sum", "largest"])
def test_drag_leaves_the_work_to_the_axis_that_does_it_best(norm):
    objective, box = Objective("absolute", np.ones(1), norm), np.full(2, 5.0)
    step = linear_step(objective, np.array([-1.0]), np.array([[1.0, 1e-3]]), -box, box, drag=np.full(2, 0.01))
    assert step == pytest.approx([1, 0], abs=2e-3)


def test_a_brief_local_search_keeps_a_start_that_least_squares_would_leave():
    # The worst error is least midway, at 0.5, and the squares at the mean, 0.1.
    quotes, worst = np.array([0.0] * 9 + [1.0]), Objective("worst_error", np.ones(10), "largest")
    effort = Effort(final_steps=3).local()
    found = search(lambda point: point["x"] - quotes, [Axis("x", 0, 1)], worst, Run(), [{"x": 0.5}], effort)
    assert found.point["x"] == pytest.approx(0.5)
