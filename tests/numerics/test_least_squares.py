"""Levenberg-Marquardt, on problems with known answers."""

import numpy as np
import pytest

from pricing_core.numerics.least_squares import Descents, LevenbergMarquardt, sobol_starts

VALUES = np.array([1.0, 2.0, 4.0, 8.0, 30.0])


def rosenbrock(points, _):
    x, y = points.T
    return np.column_stack([10 * (y - x**2), 1 - x])


def rosenbrock_with_slopes(points, searches):
    return rosenbrock(points, searches), np.array([[[-20 * x, -1], [10, 0]] for x, _ in points])


@pytest.mark.parametrize("jacobian", [None, rosenbrock_with_slopes])
@pytest.mark.parametrize("factors", [(0.1, 1.0, 10.0), (0.25,)])
def test_every_start_follows_the_bent_valley_to_its_end(jacobian, factors):
    solver = LevenbergMarquardt(rosenbrock, jacobian, low=-np.inf, high=np.inf, damping_factors=factors)
    found = solver.descend(Descents.starting_at(4 * sobol_starts(2, 7) - 2), steps=60)
    assert found.at_rest.all()
    assert found.points == pytest.approx(np.ones((7, 2)), abs=1e-5)


def test_each_search_has_its_own_targets_and_stops_at_the_bounds():
    targets = np.array([[0.2, 0.7], [-3.0, 0.5], [0.4, 9.0]])
    solver = LevenbergMarquardt(lambda points, searches: points - targets[searches], tolerance=1e-12)
    found = solver.descend(Descents.starting_at(np.full((3, 2), 0.9)), steps=30)
    assert found.points == pytest.approx(np.clip(targets, 0, 1), abs=1e-5)
    assert found.costs == pytest.approx([0, 9, 64], abs=1e-9)


@pytest.mark.parametrize(("knee", "centre"), [(None, 9.0), (1e-3, 4.0)])
def test_squares_find_the_mean_and_a_sharp_knee_the_median(knee, centre):
    solver = LevenbergMarquardt(lambda points, _: points - VALUES, high=100.0, knee=knee, tolerance=1e-10)
    assert solver.descend(Descents.starting_at(np.array([20.0])), 60).points.item() == pytest.approx(centre, abs=1e-2)


def test_points_that_cannot_be_priced_are_avoided():
    solver = LevenbergMarquardt(lambda points, _: np.where(points > 0.6, np.nan, points**3 - 0.125))
    assert solver.descend(Descents.starting_at(np.array([0.1])), 40).points.item() == pytest.approx(0.5, abs=1e-5)
