"""The signal model: sizes, physics, whitening, the uplink, the surface with its states, and the channel."""
