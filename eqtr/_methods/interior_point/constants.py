"""The constants of the interior-point method, and a switch for each rule beyond the papers.

BGN is Byrd, Gilbert and Nocedal (2000), and WB is Waechter and Biegler (2006). `python -m
benchmarks.rules` measures each rule, and so the constants that have no other source.
"""

from typing import Final

# The barrier problem
FIRST_MU: Final = 0.1  # WB 3.6
PUSH: Final = 1e-2  # WB 3.6: how far inside its bounds the start is moved, relatively
PUSHES: Final = 6  # each smaller by that factor, until the functions are defined
LARGEST_FIRST_MULTIPLIER: Final = 1e3  # WB 3.6
BOUNDARY_FRACTION: Final = 0.99  # WB (8); tau of BGN (1.16)
RELAXATION: Final = 1e-9  # WB 3.5: slacks may pass their bounds by this, to have an interior
RELAXATION_PER_MU: Final = 100.0  # and by no more than this times mu
SLACK_SHARE: Final = 0.3  # of its room, that a slack's reset must leave it
ELASTICITY: Final = 1e-3  # the most that an equality gives way, over its size and mu

# The barrier parameter
ACCURACY: Final = 10.0  # WB (7): the error of a barrier problem that is solved, over mu
TOLERANCE_SHARE: Final = 0.1  # WB (7): the least mu, and the most relaxation, over `tol`
STEEPEST: Final = 100.0  # times the gradient: the largest scale that the least mu follows
MU_FACTOR: Final = 0.2  # WB (7)
MU_POWER: Final = 1.5  # WB (7)
MULTIPLIER_SCALE: Final = 100.0  # WB (6): larger multipliers excuse a larger error
CENTRING_POWER: Final = 3  # Mehrotra (1992)
LEAST_CENTRING: Final = 1e-5
MU_LEAD: Final = 1e-3  # how far the adaptive mu may fall below the other errors
SHORT_STEP: Final = 0.1  # of Newton's
SHORT_STEPS: Final = 3  # in a row, after which mu rises
MU_RISE: Final = 30.0
SLOW_BARRIER: Final = 15  # iterations, after which mu may fall though its problem is not solved
ROUNDING: Final = 1e-12  # of a scaled error

# Newton's step
DUAL_REGULARISATION: Final = 1e-8  # WB 3.1, times mu to the next power
DUAL_POWER: Final = 0.25
AFFINE_REACH: Final = 0.2  # an affine-scaling step that meets a bound sooner says nothing
CENTRINGS: Final = 2  # Gondzio (1996)
CENTRING_GAIN: Final = 0.1  # Gondzio (1996): of the lengthening that was aimed at
BLOCKED: Final = 0.7  # of Newton's step: a shorter one is centred
RADIUS_GROWTH: Final = 3.0  # of `initial_radius`, after each step that it cuts

# The filter line search, from WB 2.3 and 2.4
VIOLATION_MARGIN: Final = 1e-5
ARMIJO: Final = 1e-8  # and the margin of the value
SLOPE_POWER: Final = 2.3
VIOLATION_POWER: Final = 1.1
VIOLATION_RANGE: Final = 1e4  # above and below the first violation
SHORTEST_SHARE: Final = 0.05
CORRECTIONS: Final = 4
CORRECTION_GAIN: Final = 0.99
LONGEST_CORRECTION: Final = 1e3  # times the step: a longer one comes from a wall, not a curve
SIGNIFICANT: Final = 1e-6  # a smaller violation, or share of the value, may be noise
PROGRESS: Final = 0.9  # WB 3.3: of a violation or an error, at which a step has lowered it
ALIGNED: Final = 0.99  # the cosine between two steps of a geometric series
SERIES_RATIOS: Final = (0.3, 1.05)
LONGEST_SUM: Final = 8.0  # of such a series, in Newton steps
SUM_SHARE: Final = 0.97  # of that sum, which stops short of the singular point

# The trust-region step, from BGN sections 2 and 4
CONTRACTION: Final = 0.8  # xi of (2.7)
PENALTY_SHARE: Final = 0.3  # rho of (2.35)
PENALTY_GROWTH: Final = 1.5
PENALTY_SURPLUS: Final = 10.0  # over both its need and the multipliers, at which it is halved
ACCEPTANCE: Final = 1e-8  # eta of (2.5)
FAIR: Final = 0.3  # a ratio from which the radius grows
GOOD: Final = 0.9  # and one from which it grows by RADIUS_LEAP
RADIUS_LEAP: Final = 5.0
TRUSTED: Final = 0.1  # the ratio that Newton's step needs, and so does a widened first step
CUT_SHORT: Final = 2  # such steps in a row that bounds cut short, and after which shifts take over
FORCING: Final = 0.1  # the loosest relative residual of conjugate gradients

# Restoration and the last steps
STALL: Final = 15  # short steps that leave the violation as it was, before restoration
SHORT_PROGRESS: Final = 1e-2  # of Newton's step, or of the linearised violation
FAILURE: Final = 3  # short steps, that one failed line search counts as
FIRST_CENTRING: Final = 1e-3  # restoration's mu, over the largest squared residual
FINAL_CENTRING: Final = 1e-11
FIRST_DAMPING: Final = 1e-4  # times the violation
LEAST_DAMPING: Final = 1e-8  # times the squared violation, after a failure
DAMPING_FACTOR: Final = 10.0
LEAST_FALL: Final = 1e-10  # of the squared violation, in a step that counts as slow in full
SLOW_FALLS: Final = 5  # such steps, at which the violation is stationary
CUTS: Final = 3  # lengths that are tried, before the damping rises
CRAWL: Final = 8  # steps that gain little, after which undamped ones are tried; then twice as many
UNDAMPED_STEPS: Final = 20
WIDEST_WEIGHTS: Final = 1e6  # rows further apart are lost in one another's rounding when squared
POLISH_BELOW: Final = 3e-6  # a scaled error
RETRY_SHARE: Final = 1e-2  # of the error at the last active-set step, from which another is tried
NEAR: Final = 1e-4  # a scaled error, or a gap, that shows a solution or a root to be near
FLAT_SHIFTS: Final = (1e-7, 1e-9)  # primal and dual, for a solution that is not isolated
ROOT_STEPS: Final = 4
ROOT_RATE: Final = 0.1  # of the violation, that each must reach
SETBACK: Final = 10.0  # the growth of the error that a restart allows once
REVISIONS: Final = 6  # of the active set, in one step of a restart


class Rules:
    """Only tests and benchmarks switch one off."""

    def __init__(self) -> None:
        self.trust_region = True  # in place of a shifted Newton step
        self.line_search = True  # with bounds or inequalities, and in a square system
        self.adaptive_mu = True
        self.raise_mu = True
        self.lower_mu_when_slow = True
        self.centring = True
        self.extrapolation = True
        self.elastic_equalities = True
        self.slack_reset = True
        self.limit_violation_growth = True
        self.limit_corrections = True
        self.natural_monotonicity = True
        self.accept_by_error = True
        self.wide_first_radius = True
        self.restore_when_stalled = True
        self.undamped_restoration = True
        self.polish = True
        self.root_steps = True


RULES: Final = Rules()
