"""Which methods and settings to run, in which order."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import NamedTuple

from eqtr._functions.limits import Limits
from eqtr._methods.interior_point.method import interior_point
from eqtr._methods.interior_point.settings import Settings
from eqtr._methods.protocol import Iterates, ScaledNLP, Start
from eqtr._options import EQUALITY_METHODS, Options


class Plan(NamedTuple):
    method: str
    run: Callable[[ScaledNLP, Start], Iterates]
    description: str = ""
    other_units: bool = (
        False  # the estimated sizes where the user's units seem right, or the reverse
    )
    turn: int = 300  # iterations, after which the next plan has its turn

    @property
    def label(self) -> str:
        return self.method + self.description


def check_fit(limits: Limits, hessian_source: str, options: Options) -> None:
    if options.method in EQUALITY_METHODS and not limits.only_equalities:
        raise ValueError(
            f"method={options.method!r} takes only equality constraints, and this problem has "
            "inequalities or bounds. Use 'auto', 'interior-point' or 'robust-sqp'."
        )
    if options.step == "direct" and hessian_source == "product":
        raise ValueError(
            "step='direct' factorises the Hessian, and this problem has only `hessian_product`. "
            "Give `hessian`, or use step='cg' or hessian='bfgs'."
        )


def _paper(method: str, options: Options) -> Plan:
    """Each is loaded when it is first run, and given the options that its `Settings` names."""
    name = method.replace("-", "_")

    def run(nlp: ScaledNLP, start: Start) -> Iterates:
        from eqtr._methods.with_restoration import with_restoration

        place = f"equality.{name}" if method in EQUALITY_METHODS else f"{name}.method"
        module = import_module(f"eqtr._methods.{place}")
        settings = module.Settings(*(getattr(options, field) for field in module.Settings._fields))
        steps = partial(getattr(module, name), settings=settings)
        return with_restoration(steps, options.initial_radius, nlp, start)

    return Plan(method, run)


def _barrier(settings: Settings, description: str = "") -> Plan:
    return Plan("interior-point", partial(interior_point, settings=settings), description)


def plans(limits: Limits, hessian_source: str, options: Options) -> Iterator[Plan]:
    """The first choice and, for `auto`, those to fall back on."""
    if options.method not in ("auto", "interior-point"):
        yield _paper(options.method, options)
        return
    direct = options.step != "cg" and hessian_source != "product"
    settings = Settings(
        direct=direct,
        may_switch=direct and options.step == "auto",
        primal=options.barrier_hessian == "primal",
        correction=options.correction,
        mu=options.initial_barrier,
        radius=options.initial_radius,
    )
    yield Plan("interior-point", partial(interior_point, settings=settings), turn=500)
    if options.method == "auto":
        settings = settings._replace(may_switch=False)
        yield from _fallbacks(settings, options, equalities=limits.only_equalities)


def _fallbacks(settings: Settings, options: Options, *, equalities: bool) -> Iterator[Plan]:
    """Each differs from the first choice in what most often makes that one fail."""
    cautious = settings._replace(cautious=True)
    yield _barrier(cautious, " with damped steps in other units")._replace(other_units=True)
    if (
        equalities and settings.direct
    ):  # with no barrier to make them ill-conditioned, these are cheap
        yield _barrier(settings._replace(direct=False), " with trust-region steps alone")
    else:
        yield _barrier(cautious._replace(feasibility_first=True), " from a feasible point")
    if settings.direct:
        yield _paper("robust-sqp", options)._replace(turn=60)  # each step costs many of the others'
