import numpy as np
import pytest

from fairshare.allocation.teams import Teams, Tree

# Team 0 has team 1 and tenant 0, and team 1 has tenants 1 and 2. Team 2 is empty, and tenant 3 is at the top.
TREE = Tree.of(Teams([4, 3, 9], [-1, 0, -1], [0, 1, 1, -1]), np.array([1.0, 1, 2, 2]), np.arange(4))


def test_a_team_has_the_sum_of_the_tenants_below_it():
    assert TREE.summed(np.array([1.0, 10, 100, 1000])).tolist() == [111, 110, 0, 1, 10, 100, 1000]
    assert (TREE.above(TREE.teams + 2), TREE.above(TREE.teams + 3)) == ([1, 0], [])


def test_weights_at_the_top_are_divided_among_the_teams_that_have_tenants():
    assert TREE.nominal == pytest.approx([4, 3, 0, 1, 1, 2, 2])


def test_an_idle_tenant_takes_no_part_from_its_siblings_and_is_told_what_it_would_get():
    fractions = TREE.fractions(TREE.weight, np.array([True, False, True, False]))
    assert fractions == pytest.approx([1, 3 / 4, 9 / 13, 1 / 4, 1 / 3, 1, 1 / 3])
