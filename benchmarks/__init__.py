"""feasikit beside plain CVXPY and its peers: `python -m benchmarks [--full]`."""
