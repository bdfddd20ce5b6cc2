import numpy as np
import pytest

from pricing_core.numerics.roots import all_roots

GRID = np.linspace(0, 1, 11)


@pytest.mark.parametrize("roots", [(0.35,), (0.0, 0.5), (0.12, 0.55, 0.93), (0.431, 0.433), (0.01, 0.03)])
def test_every_root_is_found_even_two_in_one_step(roots):
    assert all_roots(lambda x: float(np.prod(x - np.array(roots))), GRID).roots == pytest.approx(roots, abs=1e-9)


def test_without_a_root_the_nearest_miss_is_given():
    found = all_roots(lambda x: -((x - 0.437) ** 2) - 0.01, GRID)
    assert found.roots == ()
    assert found.highest == pytest.approx(-0.01)
