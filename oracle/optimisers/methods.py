"""The table of methods. Every command and function that takes a method's name asks it."""

from functools import partial
from typing import NamedTuple, TypeVar

from ris_cf_env import Scenario
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.objectives import Objective, check_objective, objective_name
from ris_cf_env.model.score import WORST_CASES
from ris_cf_env.support.checks import one_of

from . import baselines, heuristic, lookahead, single_ap
from .estimation import methods as estimation
from .estimation import prediction
from .fast.driver import DEFAULT_STARTS
from .fast.solver import run_fast
from .method import Baseline, EnvMethod, Method, Optimiser, SweepVariant
from .published.manifold import solve_manifold
from .published.wmmse import solve_wmmse
from .solution import Request, Result

FAST = "fast"  # it runs the baselines, unless they name another optimiser
NO_RIS = "no_ris"
_PARTS_OF_A_START = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)
Kind = TypeVar("Kind", bound=Method)


def _solve_convex(request: Request, lmi: bool) -> Result:
    from .ao.driver import solve_ao  # CVXPY takes a second to import

    return solve_ao(request, lmi)


def _solve_sdr(request: Request) -> Result:
    from .published.sdr import solve_sdr

    return solve_sdr(request)


def _charges_switching(settings: Settings) -> bool:
    return settings.scenario.switching_cost > 0


def _hides_channel(settings: Settings) -> bool:
    return settings.knowledge.hides_channel


def _is_delayed(settings: Settings) -> bool:
    return settings.delay > 0


def _has_losses(settings: Settings) -> bool:
    return settings.scenario.min_amplitude < 1


# Of the methods that play by default in an env, the first is its oracle.
_TABLE = (
    EnvMethod(
        name="lookahead",
        act=lookahead.solve_lookahead,
        check=lookahead.check_lookahead,
        shard_samples=64,
        plays="by default",
        suits=_charges_switching,
        rank=4,
        dearer=(1 / 4, 1 / 2, None),
    ),
    Optimiser(
        name="ao",
        optimise=partial(_solve_convex, lmi=False),
        published=True,
        takes_options=True,
        slow=True,
        shard_samples=8,
    ),
    Optimiser(
        name=FAST,
        optimise=run_fast,
        general=True,
        plays="by default",
        rank=2,
        default_starts=DEFAULT_STARTS,
        usual=(1, 2, 4),
        cheaper=(*_PARTS_OF_A_START, 1 / 64, 1 / 128),
        dearer=(8, 16),
    ),
    Optimiser(
        name="s_procedure", optimise=partial(_solve_convex, lmi=True), takes_options=True, slow=True, shard_samples=1
    ),
    Optimiser(
        name="wmmse",
        optimise=solve_wmmse,
        note="weighted MMSE, which takes the channel estimate as exact",
        published=True,
    ),
    Optimiser(
        name="manifold",
        optimise=solve_manifold,
        note="manifold optimisation, which takes the channel estimate as exact",
        published=True,
    ),
    Optimiser(
        name="sdr",
        optimise=_solve_sdr,
        note="semidefinite relaxation of the phases, which takes the channel estimate as exact",
        published=True,
        objectives=("sum_rate", "min_rate"),
        most_elements=200,
        slow=True,
        shard_samples=4,
    ),
    Baseline(name="non_robust", restrict=baselines.non_robust),
    Baseline(
        name="random_phases",
        restrict=baselines.random_phases,
        note="random phases, with the optimiser's precoder",
        sets=("phases",),
        random=True,
    ),
    Baseline(
        name=NO_RIS,
        restrict=baselines.no_ris,
        note="the optimiser on the same network with no surfaces",
        sets=("phases",),
        keeps_surfaces=False,
    ),
    Baseline(name="small_cell", restrict=baselines.small_cell, sets=("links",)),
    Baseline(
        name="ideal_surface",
        restrict=baselines.ideal_surface,
        note="the optimiser's design for ideal elements, scored on the lossy ones",
        ignores_losses=True,
        plays="always",
        suits=_has_losses,
    ),
    EnvMethod(
        name="discounted",
        act=lookahead.solve_discounted,
        note="fast, told a quarter of the switching cost",
        suits=_charges_switching,
        rank=3,
        default_starts=DEFAULT_STARTS,
        usual=(1, 2, 4),
        cheaper=_PARTS_OF_A_START,
    ),
    EnvMethod(
        name="single_ap",
        act=single_ap.solve_single_ap,
        check=single_ap.check_single_ap,
        note="fast on the sum rate of one AP at low power, while the others sleep",
        suits=single_ap.counts_energy,
        rank=1,
        default_starts=DEFAULT_STARTS,
        usual=(1,),
        cheaper=(1 / 4, 1 / 8, 1 / 32),
    ),
    EnvMethod(
        name="heuristic",
        act=heuristic.act_by_heuristic,
        check=heuristic.check_heuristic,
        tune=heuristic.tune_heuristic,
        sees="observation",
        plays="always",
    ),
    EnvMethod(
        name="lmmse",
        act=estimation.act_by_lmmse,
        check=estimation.check_lmmse,
        published=True,
        sees="observation",
        plays="by default",
        suits=_hides_channel,
        rank=1,
        usual=(None,),
        cheaper=(1, 1 / 4, 1 / 16),
    ),
    EnvMethod(
        name="bayes",
        act=estimation.act_by_bayes,
        check=estimation.check_bayes,
        sees="observation",
        shard_samples=64,
        plays="by default",
        suits=_hides_channel,
        rank=2,
        usual=(None,),
        cheaper=(1, *_PARTS_OF_A_START),
    ),
    EnvMethod(
        name="stale",
        act=prediction.act_on_stale,
        check=prediction.check_delayed,
        note="fast on the old estimate, as if it were the present one",
        published=True,
        sees="observation",
        plays="by default",
        suits=_is_delayed,
        rank=1,
        default_starts=DEFAULT_STARTS,
        usual=(None,),
        cheaper=(1, 1 / 4, 1 / 16),
    ),
    EnvMethod(
        name="predict",
        act=prediction.act_on_prediction,
        check=prediction.check_delayed,
        note="designs for the channel that the episode's estimates predict, and for that prediction's error",
        sees="observation",
        plays="by default",
        suits=_is_delayed,
        rank=2,
        default_starts=DEFAULT_STARTS,
        usual=(1, None),
        cheaper=_PARTS_OF_A_START,
        dearer=(8, 16),
    ),
    EnvMethod(
        name="fingerprinting",
        act=prediction.act_by_fingerprinting,
        check=prediction.check_fingerprinting,
        note="locates each user among the site's own paths, and designs for the channel that they predict",
        sees="observation",
        plays="by default",
        suits=_is_delayed,
        rank=3,
        default_starts=DEFAULT_STARTS,
        usual=(1, None),
        cheaper=_PARTS_OF_A_START,
        dearer=(8, 16),
    ),
    SweepVariant(name="centralised", network=Scenario.centralised),
    SweepVariant(name="fast_exact", optimiser=FAST, worst_case="exact"),
)
METHODS: dict[str, Method] = {method.name: method for method in _TABLE}
FOR_DELAY = tuple(method.name for method in _TABLE if method.suits is _is_delayed)
FOR_PROBLEMS = (Optimiser, Baseline)  # the kinds that `solve` takes
FOR_ENVS = (Optimiser, Baseline, EnvMethod)


def method_names(*kinds: type[Method]) -> list[str]:
    return [name for name, method in METHODS.items() if isinstance(method, kinds)]


def known_method(argument: str, name: str, *kinds: type[Kind]) -> Kind:
    """The record of `name`, which must be of one of these kinds."""
    method = METHODS[one_of(argument, name, method_names(*kinds))]
    assert isinstance(method, kinds)
    return method


class MethodName(NamedTuple):
    """A baseline may name its optimiser, as in "no_ris:ao"."""

    method: str
    optimiser: str | None = None

    @classmethod
    def parse(cls, text: str) -> "MethodName":
        method, _, optimiser = str(text).partition(":")
        return cls(method, optimiser or None)


def refuse_optimiser(method: Method, optimiser: str | None) -> None:
    if optimiser not in (None, method.name):
        raise ValueError(f"optimiser applies to the baselines only, not to method {method.name!r}")


def optimiser_for(
    name: str,
    optimiser: str | None = None,
    worst_case: str = "bound",
    objective: Objective = "sum_rate",
    min_amplitude: float = 1.0,
    elements: int = 0,
) -> Optimiser:
    """The optimiser that runs a method of `solve`, if it can handle the other arguments."""
    check_objective(objective)
    one_of("worst_case", worst_case, WORST_CASES)
    method = known_method("method", name, *FOR_PROBLEMS)
    lossy = min_amplitude < 1
    if isinstance(method, Baseline):
        lossy = lossy and not method.ignores_losses
    else:
        refuse_optimiser(method, optimiser)
        optimiser = name
    chosen = known_method("optimiser", optimiser or FAST, Optimiser)
    if chosen.general:
        return chosen
    if worst_case == "exact":
        raise ValueError(
            f"{chosen.name} cannot optimise worst_case='exact': use fast, or solve for 'bound' and score that exactly"
        )
    if elements > chosen.most_elements and method.keeps_surfaces:
        raise ValueError(
            f"{chosen.name} takes at most {chosen.most_elements} elements, and there are {elements}: its time grows "
            "with their cube, so a benchmark would take hours. Use manifold or fast"
        )
    if objective not in chosen.objectives:
        raise ValueError(f"{chosen.name} cannot optimise objective={objective_name(objective)!r}: use fast")
    if lossy:
        raise ValueError(f"{chosen.name} cannot optimise lossy elements, min_amplitude={min_amplitude:g}: use fast")
    return chosen


def check_for_env(name: str, settings: Settings, optimiser: str | None = None) -> Method:
    """The method's record, if it can play in such an env."""
    method = known_method("method", name, *FOR_ENVS)
    if not isinstance(method, EnvMethod):
        scenario = settings.scenario
        elements = scenario.shape[1]
        optimiser_for(name, optimiser, settings.worst_case, settings.objective, scenario.min_amplitude, elements)
        return method
    refuse_optimiser(method, optimiser)
    if method.check is not None:
        method.check(settings)
    return method


def suited_methods(settings: Settings) -> list[Method]:
    """Those that suit an env, and can play in it."""
    suited = []
    for name in method_names(*FOR_ENVS):
        if not METHODS[name].suits(settings):
            continue
        try:
            suited.append(check_for_env(name, settings))
        except ValueError:
            continue
    return suited


def default_methods(settings: Settings) -> list[str]:
    """The oracle comes first."""
    return [method.name for method in suited_methods(settings) if method.plays == "by default"]
