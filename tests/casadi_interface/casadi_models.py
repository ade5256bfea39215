"""Models for the tests of eqtr.casadi, and Ipopt to compare with."""

import casadi
import numpy as np

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
EXACT = {**QUIET, "ipopt.tol": 1e-11, "ipopt.bound_relax_factor": 0.0}


def ipopt(nlp, **options):
    return casadi.nlpsol("ipopt", "ipopt", nlp, EXACT | options)


def mixed(kind=casadi.SX):
    """Its solution has each kind of limit: equal, lower, upper and idle, on x and on g."""
    x, p = kind.sym("x", 7), kind.sym("p", 3)
    targets = casadi.vertcat(p[0], 2, -3, 1, p[1] ** 2, -2, 3)
    f = casadi.sumsqr(x - targets) + 0.1 * p[2] * x[0] * x[3] + 0.05 * casadi.exp(x[4])
    g = casadi.vertcat(
        x[0] + x[1] * x[4] - p[2],
        x[0] ** 2 + p[0] * x[6] ** 2,
        x[5] + casadi.sin(x[0]),
        x[0] * x[5],
    )
    arguments = {
        "x0": np.full(7, 0.5),
        "p": np.array([1.0, 0.7, 1.5]),
        "lbx": np.array([-5, -5, -1, 0.3, -5, -5, -5.0]),
        "ubx": np.array([5, 1.2, 5, 0.3, 5, 5, 5.0]),
        "lbg": np.array([0, -10, -0.5, -50.0]),
        "ubg": np.array([0, 4, 10, 50.0]),
    }
    return {"x": x, "p": p, "f": f, "g": g}, arguments


def swing(kind=casadi.SX, stages=30):
    """A damped pendulum is brought to rest, with a limited torque. Long enough for the engine."""
    state, torque = casadi.SX.sym("state", 2), casadi.SX.sym("torque")
    rates = lambda s: casadi.vertcat(
        s[1], torque - casadi.sin(s[0]) - 0.1 * s[1] * casadi.fabs(s[1])
    )
    step = casadi.Function(
        "step", [state, torque], [state + 0.2 * rates(state + 0.1 * rates(state))]
    )
    states, torques, p = kind.sym("s", 2, stages + 1), kind.sym("u", 1, stages), kind.sym("p", 2)
    gaps = states[:, 1:] - step.map(stages)(states[:, :-1], torques)
    nlp = {
        "x": casadi.veccat(states, torques),
        "p": p,
        "f": casadi.sumsqr(states) + 0.1 * casadi.sumsqr(torques),
        "g": casadi.veccat(states[:, 0] - p, gaps),
    }
    upper = np.concatenate((np.full(2 * stages + 2, np.inf), np.full(stages, 0.6)))
    return nlp, {"p": [1.2, 0.1], "lbx": -upper, "ubx": upper, "lbg": 0, "ubg": 0}


def assert_same(ours, theirs, tolerance=1e-6):
    assert ours.keys() == theirs.keys()
    for name, matrix in theirs.items():
        assert isinstance(ours[name], casadi.DM)
        assert ours[name].shape == matrix.shape, name
        np.testing.assert_allclose(ours[name].full(), matrix.full(), atol=tolerance, err_msg=name)
