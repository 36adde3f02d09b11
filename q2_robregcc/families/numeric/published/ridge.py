"""The ridge fit that the adaptive weights come from."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from q2_robregcc.families.numeric.problem import Problem

_FEW = 200  # features, up to which a direct solution is the quicker


def ridge_fit(problem: Problem, subset: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise ‖y − Zb − Na‖² + penalty·Σ (sⱼbⱼ)² on a subset, under the zero sums.

    A large or wide design is solved by iteration, so that neither an n × n nor a p × p matrix is formed.
    """
    data = problem.data
    inverse = np.divide(1, data.scales, out=np.zeros(problem.p), where=data.scales > 0)
    codes = data.groups + 1
    normal = inverse * (codes > 0)
    lengths = np.maximum(np.bincount(codes, normal**2), 1e-300)
    free = (data.free * subset).T
    regress = np.linalg.pinv(free, rcond=1e-8)

    def feasible(standardised: np.ndarray) -> np.ndarray:
        return standardised - normal * (np.bincount(codes, normal * standardised) / lengths)[codes]

    def unexplained(values: np.ndarray) -> np.ndarray:
        if data.interrupt[0]:
            raise KeyboardInterrupt
        return values * subset - free @ (regress @ values)

    target = unexplained(data.outcome)
    if problem.p <= min(_FEW, problem.n):
        directions = normal * (codes == np.unique(codes)[:, None]) / np.sqrt(lengths[codes])
        rows = data.features * inverse[:, None] * subset
        rows -= directions.T @ (directions @ rows)
        rows -= (rows @ regress.T) @ free.T
        solution = np.linalg.solve(rows @ rows.T + penalty * np.eye(problem.p), rows @ target)
    else:
        design = LinearOperator(
            (problem.n, problem.p),
            matvec=lambda standardised: unexplained((feasible(standardised) * inverse) @ data.features),
            rmatvec=lambda values: feasible(inverse * (data.features @ unexplained(values))),
            dtype=float,
        )
        solution = lsqr(design, target, damp=np.sqrt(penalty), atol=1e-10, btol=1e-10)[0]
    coefficients = solution * inverse
    return np.r_[coefficients, regress @ (data.outcome - coefficients @ data.features)]
