"""Soundings for the sonars that state only an angle and a travel time for each beam."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.sonar.datagrams import Arrays


def straight_rays(
    starboard_rad: NDArray[Any], two_way_s: NDArray[Any], sound_speed_m_s: NDArray[Any]
) -> Arrays:
    """Each sounding as the array sees it, without refraction, attitude or mounting angles."""
    with np.errstate(all="ignore"):
        slant_m = two_way_s * sound_speed_m_s / 2
        values = {
            "sounding_x_m": np.full(len(slant_m), np.nan),
            "sounding_y_m": slant_m * np.sin(starboard_rad),
            "sounding_z_m": slant_m * np.cos(starboard_rad),
            "sounding_angle_deg": -np.degrees(starboard_rad),
            "sounding_two_way_time_s": two_way_s,
        }
        return {name: each.astype(np.float32) for name, each in values.items()}
