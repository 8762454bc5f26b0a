"""Random power grids, as DC models with the same kinds of rows and columns as the public ones."""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

import jaxipm


def power_grid(buses: int, seed: int = 0) -> jaxipm.Model:
    """The variables are the generators' outputs, the buses' angles and the lines' flows.

    Each bus has a line to the nearest earlier one, and half have another. The lines' limits leave
    30% of room for the flows that equal shares of all generators would cause.
    """
    rng = np.random.default_rng(seed)
    places, lines = rng.random((buses, 2)), []
    for bus in range(1, buses):
        _, near = KDTree(places[:bus]).query(places[bus], [1, 2])
        lines += [(bus, other) for other in near[: 1 + (bus > 1 and rng.random() < 0.5)]]
    identity, (tails, heads) = scipy.sparse.eye_array(buses, format="csc"), np.transpose(lines)
    incidence, sites = identity[:, tails] - identity[:, heads], rng.permutation(buses)[: buses // 5]
    to_flows = scipy.sparse.diags_array(rng.uniform(5, 50, len(lines))) @ incidence.T
    loads, capacities = rng.uniform(0, 1, buses), rng.uniform(2, 6, len(sites))

    injections = identity[:, sites] @ capacities * (loads.sum() / capacities.sum()) - loads
    angles = np.linalg.lstsq((incidence @ to_flows).toarray(), injections)[0]
    limits = 1.3 * np.abs(to_flows @ angles) + 2
    swing = np.append(0, np.full(buses - 1, np.inf))
    b = np.append(loads, np.zeros(len(lines)))
    blocks = [identity[:, sites], None, -incidence], [None, to_flows, -np.eye(len(lines))]
    c = np.pad(rng.uniform(10, 50, len(sites)), (0, buses + len(lines)))
    return jaxipm.Model(
        name=f"grid{buses}",
        c=c,
        A=scipy.sparse.block_array(blocks, format="csr"),
        row_lower=b,
        row_upper=b,
        lower=np.concatenate([0 * capacities, -swing, -limits]),
        upper=np.concatenate([capacities, swing, limits]),
        offset=0.0,
        maximize=False,
        row_names=tuple(f"{'bus' if i < buses else 'line'}{i}" for i in range(len(b))),
        column_names=tuple(f"x{j}" for j in range(len(c))),
    )
