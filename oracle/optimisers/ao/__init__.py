"""The paper's optimiser: alternating P-CCP and SCA, in CVXPY."""
