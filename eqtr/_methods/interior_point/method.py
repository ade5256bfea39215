"""Where the barrier loop starts, and which kind of step it takes."""

from collections.abc import Generator

import numpy as np

from eqtr._functions.sample import Sample
from eqtr._kernels.basics.vectors import at_most, quotient
from eqtr._methods.interior_point.barrier_problem import BarrierProblem, Step
from eqtr._methods.interior_point.loop import BarrierLoop
from eqtr._methods.interior_point.schedule import FIRST_WEIGHT
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.interior_point.start import first_multipliers, interior_position
from eqtr._methods.interior_point.warm_start import guess_from, restart
from eqtr._methods.protocol import Iterate, Iterates, Start, Task

FIRST_PRODUCT = 1e4  # the most that a gap times its first multiplier may be
MANY_DIRECTIONS = 100  # of the null space; among fewer, a shift does little harm
COSTLY = 100  # operations of a factorisation, for each entry of the matrix
EARLY, FEW = 8, 3  # Newton's first steps, and how many of them show a nonconvex problem
LATE, MOST = 20, 16  # and how many show that they are lost, if the error has not fallen
GAIN = 0.3  # of the first error
RELIEF = 0.9  # of the linearised violation: a trust-region step that removes less is hampered
HAMPERED = 5  # such steps in a row
LONGEST_TRIAL = 60  # steps
MOST_PRODUCTS = 100  # of one step's conjugate gradients, beyond which a factorisation is cheaper


def interior_point(task: Task, start: Start, settings: Settings) -> Iterates:
    problem = BarrierProblem(task, reset_slacks=settings.reset_slacks)
    guess = guess_from(problem, start, direct=settings.direct)
    if guess is not None:
        here, barrier = yield from restart(problem, guess, direct=settings.direct)
        return (yield from BarrierLoop(problem, here, barrier, settings).run())
    if settings.direct:
        problem.widen_margins()
    loop, first = _first_loop(problem, start, settings), start.point.sample
    del start  # its derivatives are as large as the problem
    yield from loop.offer(Step(loop.here, "start", 0.0))
    if settings.may_switch and problem.form.size - task.model.m >= MANY_DIRECTIONS:
        return (yield from _either_step(problem, loop, first, settings))
    return (yield from loop.run())


def _first_loop(problem: BarrierProblem, start: Start, settings: Settings) -> BarrierLoop:
    here = interior_position(problem, start.point, min(settings.push, settings.radius or 1.0))
    here.duals = at_most(quotient(FIRST_PRODUCT, here.gaps), 1.0)
    if start.multipliers is not None:
        here.set_multipliers(start.multipliers)
    elif settings.direct:
        here.set_multipliers(first_multipliers(problem, here))
    else:
        here.set_multipliers(np.zeros(problem.model.m))
    return BarrierLoop(problem, here, settings.barrier or FIRST_WEIGHT, settings)


def _either_step(
    problem: BarrierProblem, newton: BarrierLoop, first: Sample, settings: Settings
) -> Iterates:
    """Newton steps; but on a nonconvex problem, a trial of trust-region steps from the start.

    A shift holds back every direction for the sake of the worst. Conjugate gradients follow
    that one instead, and win unless the region or the bounds keep them from the constraints.
    Beside a thin factor their projections cost several Newton steps, so those must fail first.
    """
    steps, errors, shifted = newton.run(), [], 0
    while True:
        try:
            iterate = next(steps)
        except StopIteration as end:
            return end.value
        yield iterate
        errors.append(newton.error)
        shifted += newton.shift > 0
        failed = iterate.kind.startswith(("cg", "restore"))
        cheaper = problem.kkt.operations_per_entry >= COSTLY or problem.model.m == 0
        if shifted >= FEW and (failed or cheaper):
            break
        if len(errors) == LATE and shifted >= MOST and min(errors) > GAIN * errors[0]:
            break
        if len(errors) == LATE or (len(errors) == EARLY and shifted < FEW):
            return (yield from steps)
    trial = _first_loop(problem, Start(problem.model.adopt(first)), settings._replace(direct=False))
    if (yield from _try(trial)):
        onward = BarrierLoop(problem, trial.here, trial.weight, settings)
        status = yield from onward.run()
        if onward.is_acceptable:
            return status
    return (yield from steps)


def _try(trial: BarrierLoop) -> Generator[Iterate, None, bool]:
    """Trust-region steps while they do well. True if Newton steps should go on from their end."""
    hampered = count = 0
    for count, iterate in enumerate(trial.run(), 1):
        yield iterate
        composite = trial.trust_region()
        hampered = hampered + 1 if composite.relief < RELIEF else 0
        if hampered == HAMPERED or count >= LONGEST_TRIAL or composite.products > MOST_PRODUCTS:
            break
    return count >= hampered + HAMPERED
