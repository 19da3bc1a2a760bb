"""Learn where to mount a surface, by following the rate's gradient through the beamformer.

The surface slides along a wall 20 m from the users' street. Both of its links are lines of sight with some scattering.
"""

import torch

import risbeam_train

USERS = 2
ANTENNAS = 4
ELEMENTS = 32
STREET = 90 + 0j  # metres from the access point, as x + jy
POWERS = {"power_dbm": 30, "noise_dbm": -90}


def fading(*shape: int) -> torch.Tensor:
    return (3 + torch.randn(*shape, dtype=torch.complex64)) / 10**0.5


def cascaded_channels(along_wall: torch.Tensor, count: int) -> torch.Tensor:
    """[B, K, N, M] for a surface at this place, and users who are dropped afresh."""
    surface = along_wall + 20j
    users = STREET + 5 * torch.randn(count, USERS, 1, dtype=torch.complex64)
    ap_ris = 0.02 * surface.abs() ** -1.1 * fading(count, 1, ELEMENTS, ANTENNAS)
    ris_user = 0.02 * (users - surface).abs() ** -1.1 * fading(count, USERS, ELEMENTS)
    return ris_user[..., None] * ap_ris


def main() -> None:
    torch.manual_seed(0)
    beamformer = risbeam_train.load("dualnet").requires_grad_(False)
    along_wall = torch.tensor(55.0, requires_grad=True)
    optimizer = torch.optim.Adam([along_wall], lr=1.0)
    for step in range(41):
        rate = beamformer(None, cascaded_channels(along_wall, 16), **POWERS).wsr.mean()
        if step % 10 == 0:
            print(f"at {along_wall.item():.0f} m: {rate.item():.2f} bit/s/Hz")
        optimizer.zero_grad()
        (-rate).backward()
        optimizer.step()


if __name__ == "__main__":
    main()
