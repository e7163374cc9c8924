"""Is there an image that explains a few noisy X-ray views, and has this little total variation?

`variation` is the budget, as a share of the true image's.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import feasikit as fk

INSTANCES = [{"variation": 1.0}, {"variation": 0.5}]
_ELLIPSES = [  # Centre, half-axes and density.
    (0, 0, 0.8, 0.9, 0.9),
    (0, 0, 0.68, 0.78, 0.3),
    (0.25, 0.1, 0.18, 0.35, 0.6),
    (-0.3, -0.2, 0.2, 0.2, 0.1),
    (-0.1, 0.5, 0.15, 0.1, 1.0),
]


def phantom(n: int) -> np.ndarray:
    """A piecewise constant n by n image with values in [0, 1]."""
    y, x = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
    image = np.zeros((n, n))
    for across, down, width, height, density in _ELLIPSES:
        image[((x - across) / width) ** 2 + ((y - down) / height) ** 2 <= 1] = density
    return image


def projector(n: int, views: int) -> sp.csr_array:
    """Of parallel beams. Each pixel is shared between the two nearest bins of the detector."""
    y, x = (np.mgrid[:n, :n] - (n - 1) / 2).reshape(2, -1)
    bins, pixels, blocks = int(1.5 * n) + 2, np.tile(np.arange(n * n), 2), []
    for angle in np.linspace(0, np.pi, views, endpoint=False) + 0.05:
        t = x * np.cos(angle) + y * np.sin(angle) + (bins - 1) / 2
        low = np.floor(t).astype(int)
        entries = np.r_[1 - (t - low), t - low], (np.r_[low, low + 1], pixels)
        blocks.append(sp.csr_array(entries, shape=(bins, n * n)))
    rays = sp.vstack(blocks, format="csr")
    return rays[rays.sum(axis=1) > 1e-3]


def build(n: int = 64, views: int = 14, variation: float = 1.0) -> tuple[fk.ConvexSet, ...]:
    truth, rays = phantom(n), projector(n, views)
    noise = 0.1 * np.random.default_rng(0).standard_normal(rays.shape[0])
    measured = rays @ truth.ravel() + noise

    image = cp.Variable((n, n), name="image")
    misfit = cp.norm(rays @ cp.vec(image, order="C") - measured)
    return (
        fk.ConvexSet(image, {"misfit": misfit <= 1.05 * np.linalg.norm(noise)}, name="data"),
        fk.ConvexSet(image, {"TV": cp.tv(image) <= variation * cp.tv(truth).value}, name="prior"),
        fk.ConvexSet(image, {"air": image >= 0, "bone": image <= 1}, name="densities"),
    )
