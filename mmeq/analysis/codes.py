"""The integer codes in the results. Their names, in lower case, are the CF flag meanings."""

from enum import IntEnum


class Evidence(IntEnum):
    NOT_RUN = -1
    KNOWN_INCOMPLETE = 0
    SEARCHED = 1
    PROVEN_COMPLETE = 2


class RangeEvidence(IntEnum):
    NOT_RUN = -1
    SAMPLED = 0
    SEARCHED = 1
    EXACT = 2


class OptimumEvidence(IntEnum):
    NOT_RUN = -1
    SEARCHED = 1
    PROVEN = 2


class Stability(IntEnum):
    UNUSED = -1
    UNSTABLE = 0
    STABLE = 1
    NEUTRAL_OR_UNDECIDED = 2


class Isolation(IntEnum):
    UNUSED = -1
    PART_OF_A_CONTINUUM = 0
    ISOLATED = 1


class Verdict(IntEnum):
    NOT_RUN = -1
    REFUTED = 0
    HELD_AT_EVERY_SAMPLE = 1
    PROVEN = 2


class Dominance(IntEnum):
    UNUSED = -1
    FAILS = 0
    HOLDS = 1


def in_words(code: IntEnum) -> str:
    return code.name.lower().replace("_", " ")
