"""Surfaces that the controller does not serve. Give one to `solve` or `compare` as `surface=`. They need torch.

With G = `ap_ris` and r_k user k's row of `ris_user`, its channel is direct[k] + r_k Θ G.
"""

from risbeam_study.surfaces.kinds import Active, Connected, Coupled, Star
from risbeam_study.surfaces.surface import Surface

__all__ = ["Active", "Connected", "Coupled", "Star", "Surface"]
