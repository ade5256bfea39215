"""What all the attempts of one solve share, and the scaled problem of each."""

from typing import NamedTuple

import numpy as np

from eqtr._check.verdict import Check, Evidence, is_feasible, passes
from eqtr._driver.going_on import Divergence, hidden_error
from eqtr._driver.progress import Candidate
from eqtr._functions.evaluator import Evaluator
from eqtr._functions.hessians import Hessians
from eqtr._functions.sample import Sample
from eqtr._linalg.kkt import LinearAlgebra
from eqtr._methods.measure import ErrorMeasure, SampleMeasure
from eqtr._methods.protocol import ScaledNLP
from eqtr._model.curvature import Curvature, SecantOptions, Secants
from eqtr._model.model import Model
from eqtr._model.scaling import (
    Scaling,
    has_plausible_units,
    misfit,
    scaling_by_sizes,
    scaling_of_outliers,
)
from eqtr._model.sizes import GivenSizes, SizeFinder, Sizes
from eqtr._options import Options, Tolerance, tolerances
from eqtr._result import Status
from eqtr._types import Vector

MISFIT = 4.0  # decades between an attempt's units and the sizes, at which it changes them


class Reference(NamedTuple):
    """What a solve knows before its first step."""

    origin: Vector  # the problem's x0
    start: Sample
    sizes: Sizes  # the first estimate
    given: GivenSizes


class WarmStart(NamedTuple):
    """What a solve hands on to one that starts from its result."""

    scaling: Scaling
    secants: "Secants | None"
    kind: str


class SolverContext:
    def __init__(
        self,
        evaluator: Evaluator,
        hessians: Hessians,
        algebra: LinearAlgebra,
        reference: Reference,
        options: Options,
        warm_start: WarmStart | None,
    ) -> None:
        self._evaluator, self._hessians, self._algebra = evaluator, hessians, algebra
        self._reference, self._options = reference, options
        self._kind = options.hessian if options.hessian in ("sr1", "dfp") else "bfgs"
        self._warm_start = warm_start if options.scaling else None
        self.latest: ScaledNLP | None = None
        self.start = reference.start
        self.sizes = reference.sizes  # the latest
        self.check = check = Check(evaluator, hessians, algebra, reference.given)
        self.optimal, self.acceptable = levels = tolerances(options)
        self.sample_measure = SampleMeasure(
            evaluator, hessians, check, reference.origin, self.sizes, levels
        )
        self.divergence = Divergence(evaluator, check.data, self.start, self.sizes)
        evaluator.use_sizes(self.sizes.variables)

    def nlp(self, sample: Sample, *, other_units: bool = False) -> ScaledNLP:
        """`other_units` picks the units that would not be the first choice."""
        warm_start, self._warm_start = self._warm_start, None
        if warm_start is not None:
            usable = self._hessians.lacks_objective and warm_start.kind == self._kind
            return self._nlp(warm_start.scaling, earlier=warm_start.secants if usable else None)
        scaling = self._scaling(sample, self._reference.sizes, other=other_units)
        return self._nlp(scaling, may_use_pattern=not other_units)

    @property
    def warm_start(self) -> WarmStart | None:
        nlp = self.latest
        if nlp is None or not self._options.scaling:
            return None
        return WarmStart(nlp.model.scaling, nlp.curvature.learnt, self._kind)

    def revised(self, nlp: ScaledNLP, sample: Sample) -> ScaledNLP | None:
        """The problem in the sizes that the sample shows, if the present one is far from them."""
        if not self._options.scaling:
            return None
        origin, _, first, given = self._reference
        sizes = SizeFinder(self._evaluator, given).revised(sample, origin, first)
        scaling = self._scaling(sample, sizes, other=False)
        if misfit(nlp.model.scaling, scaling) < MISFIT:
            return None
        self.sizes = sizes
        return self._nlp(scaling)

    def hidden_error(self, candidate: Candidate) -> float:
        point = candidate.sample, candidate.multipliers, candidate.errors
        return hidden_error(*point, self._hessians, self.check.data)

    def judge(self, candidate: Candidate, tolerance: Tolerance) -> Evidence:
        """The candidate keeps the evidence, and reports the figures in it."""
        sample, multipliers = candidate.sample, candidate.multipliers
        candidate.evidence = evidence = self.check.judge(sample, multipliers, tolerance)
        candidate.sample, candidate.multipliers = evidence.sample, evidence.multipliers
        candidate.residuals, candidate.descent = evidence.residuals, evidence.descent
        if evidence.noise is not None:
            self.sample_measure.noise = evidence.noise
        return evidence

    def success_of(self, candidate: Candidate) -> Status | None:
        """The better of the two successes that the verdict grants, if any."""
        if not is_feasible(candidate.residuals, self.acceptable):
            return None
        evidence = self.judge(candidate, self.acceptable)
        if not evidence.passes:
            return None
        if passes(evidence.residuals, self.optimal) and self.judge(candidate, self.optimal).passes:
            return Status.OPTIMAL
        candidate.evidence, candidate.residuals = evidence, evidence.residuals
        return Status.ACCEPTABLE

    def _nlp(
        self, scaling: Scaling, *, may_use_pattern: bool = True, earlier: "Secants | None" = None
    ) -> ScaledNLP:
        model, memory = Model(self._evaluator, scaling), self._options.memory
        # A given `memory` asks for the limited-memory matrix.
        secants = SecantOptions(self._kind, memory, may_use_pattern and memory is None, earlier)
        curvature = Curvature(model, self._hessians, secants)
        self.latest = ScaledNLP(
            model, curvature, ErrorMeasure(model, self.sample_measure), self._algebra
        )
        return self.latest

    def _scaling(self, sample: Sample, sizes: Sizes, *, other: bool) -> Scaling:
        if not self._options.scaling:
            return Scaling(1.0, np.ones(self._evaluator.m))
        estimated = self._reference.given.variables is None
        if (estimated and has_plausible_units(sample, sizes)) == other:
            return scaling_by_sizes(sizes)
        return scaling_of_outliers(sample, sizes, self._evaluator.limits)
