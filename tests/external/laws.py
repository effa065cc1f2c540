"""Two controllers that cannot be traced, for a cart with the position x and the speed v."""

import numpy as np

PERIOD, HORIZON = 0.1, 10


def mpc(params):
    """Minimises the position's square and `weight` times the force's, with forces within 1."""
    import osqp
    from scipy import sparse

    steps = np.arange(1, HORIZON + 1)
    forced = np.tril(PERIOD**2 * (steps[:, None] - steps + 0.5))
    free = np.column_stack([np.ones(HORIZON), PERIOD * steps])
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(forced.T @ forced + params["weight"] * np.eye(HORIZON)),
        np.zeros(HORIZON),
        sparse.eye(HORIZON, format="csc"),
        -np.ones(HORIZON),
        np.ones(HORIZON),
        eps_abs=1e-10,
        eps_rel=1e-10,
        adaptive_rho_interval=25,  # by default it follows the clock
        verbose=False,
    )

    def law(t, y):
        solver.update(q=forced.T @ free @ y[:2])
        return solver.solve(raise_error=True).x[0]

    return law


RANDOM = np.random.default_rng(0)
LAYERS = [RANDOM.normal(size=shape) / shape[1] ** 0.5 for shape in ((128, 4), (128, 128), (1, 128))]


def network(params):
    """A 4-128-128-1 network beside a PD law. It takes one scenario or a batch."""
    first, second, last = LAYERS

    def law(t, y):
        return params["weight"] * (last @ np.tanh(second @ np.tanh(first @ y))) - y[0] - y[1]

    return law


def plain_loop(make, weight, mass, steps):
    """The cart's final position, from 1 and at rest."""
    law = make({"weight": weight})
    x, v, u = 1.0, 0.0, 0.0
    for n in range(steps):
        u = np.clip(np.ravel(law(n * PERIOD, np.array([x, v, -x, u])))[0], -1, 1)
        x, v = x + PERIOD * v + PERIOD**2 * u / mass / 2, v + PERIOD * u / mass
    return x
