"""All that touches CVXPY's problem data, Clarabel, OSQP or HiGHS. Private."""
