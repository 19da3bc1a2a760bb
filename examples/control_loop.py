"""The whole loop with no oracle: learn the channel from pilots, set the surface, and precode for users who walk.

The direct link is blocked, and no two soundings share a phase reference, as on a real uplink.
"""

import numpy as np

from risbeam import Controller, Estimator, Predictor

USERS = 2
ANTENNAS = 4
ROWS = 8
COLUMNS = 16
RAYS = 3
LEVELS = np.array([1, -1])  # the reflection in each state
POWER_DBM = 20
NOISE_DBM = -90
BURSTS = 2
BURST = 28  # pilots in each
PILOT_S = 125e-6
SOUNDING_S = 5e-3
SLOT_S = 1e-3
CYCLE_S = 0.25


class Rig:
    """Stands in for the hardware: it takes one bit for each element, and sounds the channel [K, M]."""

    def __init__(self) -> None:
        self.rng = np.random.default_rng(0)
        self.ap_ris = 1e-3 * self.waves(RAYS) @ self.fading(RAYS, ANTENNAS)
        self.user_waves = 2e-3 * self.waves(USERS, RAYS) * self.fading(USERS, RAYS) * [1, 0.5, 0.3]
        self.doppler_hz = 12 * np.cos(self.rng.uniform(0, np.pi, (USERS, RAYS)))  # a walk, at 2.4 GHz
        self.theta = np.full(ROWS * COLUMNS, LEVELS[0])

    def fading(self, *shape: int) -> np.ndarray:
        return (self.rng.standard_normal(shape) + 1j * self.rng.standard_normal(shape)) / np.sqrt(2)

    def waves(self, *shape: int) -> np.ndarray:
        """Plane waves over the surface, [N, ...]."""
        places = np.column_stack(np.divmod(np.arange(ROWS * COLUMNS), COLUMNS))
        return np.exp(1j * np.pi * np.tensordot(places, self.rng.uniform(-0.7, 0.7, (2, *shape)), 1))

    def write(self, payload: bytes) -> None:
        self.theta = LEVELS[np.unpackbits(np.frombuffer(payload, np.uint8))]

    def channel(self, time: float) -> np.ndarray:
        ris_user = (self.user_waves * np.exp(2j * np.pi * self.doppler_hz * time)).sum(-1).T
        return ris_user * self.theta @ self.ap_ris

    def sound(self, time: float) -> np.ndarray:
        oscillators = np.exp(2j * np.pi * self.rng.random((USERS, 1)))
        return oscillators * self.channel(time) + 1e-6 * self.fading(USERS, ANTENNAS)

    def delivered(self, precoder: np.ndarray, time: float) -> float:
        """The sum rate that the users get, which the controller never sees."""
        powers = abs(self.channel(time) @ precoder) ** 2 / 10 ** (NOISE_DBM / 10 - 3)
        return np.log2((1 + powers.sum(1)) / (1 + powers.sum(1) - powers.diagonal())).sum()


def set_surface(rig: Rig, controller: Controller) -> None:
    estimator = Estimator((ROWS, COLUMNS), levels=LEVELS)
    for burst in range(BURSTS):
        patterns = estimator.ask(BURST)
        soundings = []
        for pilot, states in enumerate(patterns, burst * BURST):
            rig.write(np.packbits(states).tobytes())
            soundings.append(rig.sound(pilot * PILOT_S))
        estimator.tell(patterns, soundings)
    rig.write(np.packbits(controller.update_frame(estimator.channel()).states).tobytes())


def run(learns: bool, predicts: bool) -> float:
    """The mean sum rate over a cycle, with the pilots' time charged."""
    rig = Rig()
    controller = Controller(POWER_DBM, NOISE_DBM, levels=LEVELS)
    predictor = Predictor()
    start = 0.0
    if learns:
        set_surface(rig, controller)
        start = BURSTS * BURST * PILOT_S

    bits = 0.0
    for sounded in np.arange(start, CYCLE_S - SOUNDING_S, SOUNDING_S):
        last = rig.sound(sounded)
        predictor.tell(last, sounded)
        for time in sounded + np.arange(SLOT_S / 2, SOUNDING_S, SLOT_S):
            if predicts:
                slot = controller.update_slot(predictor.predict(time), error=predictor.error(time))
            else:
                slot = controller.update_slot(last)
            bits += rig.delivered(slot.precoder, time) * SLOT_S * (1 - PILOT_S / SOUNDING_S)
    return bits / CYCLE_S


def main() -> None:
    print(f"unset surface, last sounding: {run(learns=False, predicts=False):.2f} bit/s/Hz")
    print(f"learned surface, last sounding: {run(learns=True, predicts=False):.2f} bit/s/Hz")
    print(f"learned surface, prediction: {run(learns=True, predicts=True):.2f} bit/s/Hz")


if __name__ == "__main__":
    main()
