from fairshare.cluster.teams.parents import valid_paths
from fairshare.cluster.teams.team_objects import Team


def paths_of(*teams):
    return valid_paths({team.name: team for team in teams})


def test_a_parent_without_an_object_is_at_the_top():
    assert paths_of(Team("a", parent="p")) == ({"a": ("a", "p"), "p": ("p",)}, {})


def test_the_oldest_team_of_a_cycle_goes_to_the_top_and_the_rest_keep_their_parents():
    paths, faults = paths_of(Team("a", parent="b"), Team("b", parent="c", created=2), Team("c", parent="b", created=1))
    assert paths == {"a": ("a", "b", "c"), "b": ("b", "c"), "c": ("c",)}
    assert faults == dict.fromkeys("bc", "parents form a circle (b -> c -> b), so c counts as having none.")
