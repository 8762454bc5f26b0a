"""The best expected return under a limit on the risk, and how the weights follow the forecasts.

With the covariance L Lᵀ, the risk of the weights w is ‖Lᵀw‖, so its limit is a second-order cone.
Run it with `python examples/portfolio.py`.
"""

import jax
import numpy as np
from jax import Array

import jaxipm

ASSETS = "bills", "bonds", "property", "shares", "gold"
RETURNS = np.array([0.02, 0.035, 0.06, 0.08, 0.02])
VOLATILITIES = np.array([0.01, 0.06, 0.14, 0.18, 0.16])
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * (0.3 + 0.7 * np.eye(5))
RISK_LIMIT = 0.07

# b_soc − A_soc w is (the limit, Lᵀw).
invest = jaxipm.Layer(
    A_eq=np.ones((1, 5)),
    b_eq=[1.0],
    A_soc=np.vstack([np.zeros(5), -np.linalg.cholesky(COVARIANCE).T]),
    b_soc=np.r_[RISK_LIMIT, np.zeros(5)],
)


def main() -> tuple[Array, Array]:
    result = invest.solve(-RETURNS).raise_for_status()
    response = jax.jacobian(lambda returns: invest(-returns))(RETURNS)
    print(f"The expected return is {-result.fun:.2%}.")
    print(f"One point more of risk would add {-result.soc.marginals[0]:.2f} points.")
    print("asset     weight   its change for one point more on shares")
    for asset, weight, change in zip(ASSETS, result.x, response[:, 3] / 100, strict=True):
        print(f"{asset:<9} {weight:6.1%}   {change:+.1%}")
    return result.x, response


if __name__ == "__main__":
    main()
