"""The faults of a seed. Each seed has only some kinds, since a run with all of them gets little done."""

FAULTS_END = 60.0  # seconds

# The chance of each at every opportunity, in a seed that has it.
_CHANCES = {
    "late event": 0.12,  # in the operator's watch of one kind, so that other kinds overtake it
    "late event for the scheduler": 0.08,
    "lost write": 0.2,
    "lost answer": 0.2,
    "refused eviction": 0.3,
    "victim gone": 0.3,
    "failed binding": 0.25,
    "slow binding": 0.25,
    "slow cycle": 0.5,
    "slow plan": 0.3,
    "stalled cycles": 1.0,
    "leader change": 1.0,
}
KINDS = tuple(_CHANCES)


class Faults:
    def __init__(self, random, loop, trace):
        self._random, self._loop, self._trace = random, loop, trace
        self.kinds = [kind for kind in KINDS if random.random() < (0.2 if _CHANCES[kind] == 1 else 0.35)]
        self.struck = set()

    def strikes(self, kind):
        if kind not in self.kinds or self._loop.now >= FAULTS_END or self._random.random() >= _CHANCES[kind]:
            return False
        self.struck.add(kind)
        if kind != "slow cycle":
            self._trace(f"FAULT: {kind}")
        return True

    def seconds(self, usual, kind=None, faulty=None):
        """From the range `usual`, or from `faulty` if that kind of fault strikes."""
        return self._random.uniform(*(faulty if self.strikes(kind) else usual))
