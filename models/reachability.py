"""Can a drifting vehicle be inside an unsafe zone after `steps` steps, whatever pushes it?

The set's point is the final position. The trajectory and the pushes are auxiliary variables.
"""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"steps": 10}, {"steps": 16}]


def build(steps: int = 10, push: float = 0.5) -> tuple[fk.ConvexSet, ...]:
    dt = 0.2
    position = cp.Variable((steps + 1, 2), name="position")
    velocity = cp.Variable((steps + 1, 2), name="velocity")
    force = cp.Variable((steps, 2), name="force")
    motion = {
        "starts in a box": cp.abs(position[0]) <= 0.2,
        "starts moving": velocity[0] == np.array([1, 0]),
        "moves": position[1:] == position[:-1] + dt * velocity[:-1],
        "accelerates": velocity[1:] == 0.98 * velocity[:-1] + dt * force,
        "push limit": cp.norm(force, axis=1) <= push,
    }
    z = cp.Variable(2, name="z")
    unsafe = {"zone": cp.norm1(z - np.array([4, 2])) <= 1}
    return fk.ConvexSet(position[-1], motion, name="reachable"), fk.ConvexSet(
        z, unsafe, name="unsafe"
    )
