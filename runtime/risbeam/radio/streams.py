"""How many users a slot may serve at once, and the numbers by which the DualNets choose them, in torch and in C."""

from __future__ import annotations

EXHAUSTIVE_USERS = 4  # of so few, every set is scored
SERVED_SHARE = 0.85  # of the streams that a slot may have, those that it is expected to use
LEAST_SET_WEIGHT = 1e-12  # keeps the trial powers of a set with no weight finite
LEAST_SINR = 1e-6  # below it, float32 cannot tell an MSE from 1


def stream_limit(users: int, antennas: int, max_streams: int | None) -> int:
    """The most nonzero columns of a DualNet's W. More streams than antennas would only disturb each other."""
    return min(users, antennas, max_streams or users)
