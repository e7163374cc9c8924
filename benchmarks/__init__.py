"""feasikit beside plain CVXPY and its peers: `python -m benchmarks [--full]`."""

import os

# Before NumPy loads. Idle threads would count as CPU time, and some contenders have none.
for _name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS":
    os.environ[_name] = "1"
