"""Is there a plan that treats a tumour while sparing the cord beside it? A toy, not a clinic.

The point is the beamlets' intensities, and each structure's dose bounds make one set.
"""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"cord_limit": 20.0}, {"cord_limit": 40.0}]


def dose_matrix(voxels: np.ndarray) -> np.ndarray:
    """Dose for each voxel and beamlet: five beams of seven, which spread and fade with depth."""
    columns = []
    for angle in np.arange(5) * 2 * np.pi / 5:
        depth = 1 + voxels @ [np.cos(angle), np.sin(angle)]
        across = voxels @ [-np.sin(angle), np.cos(angle)]
        columns += [
            np.exp(-0.3 * depth - ((across - lane) / 0.16) ** 2)
            for lane in np.linspace(-0.45, 0.45, 7)
        ]
    return np.column_stack(columns)


def build(cord_limit: float = 20.0) -> tuple[fk.ConvexSet, ...]:
    grid = np.linspace(-1, 1, 21)
    voxels = np.array([(a, b) for a in grid for b in grid if a * a + b * b <= 1])
    in_tumour = np.linalg.norm(voxels, axis=1) <= 0.25
    in_cord = np.linalg.norm(voxels - [0.4, 0], axis=1) <= 0.11

    beams, dose = cp.Variable(35, name="beams"), dose_matrix(voxels)
    tumour, cord, rest = (
        dose[part] @ beams for part in (in_tumour, in_cord, ~in_tumour & ~in_cord)
    )
    return (
        fk.ConvexSet(
            beams, {"no negative beam": beams >= 0, "top output": beams <= 60}, name="machine"
        ),
        fk.ConvexSet(beams, {"least dose": tumour >= 60, "hot spot": tumour <= 66}, name="tumour"),
        fk.ConvexSet(beams, {"most dose": cord <= cord_limit}, name="cord"),
        fk.ConvexSet(beams, {"RMS dose": cp.norm(rest) / rest.size**0.5 <= 30}, name="healthy"),
    )
