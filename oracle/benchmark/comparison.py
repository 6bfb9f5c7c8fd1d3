"""Policies and optimisers against a random action, the heuristic and the oracle, on the same draws."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ris_cf_env import episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.inputs.review import warn_of_rates
from ris_cf_env.model.objectives import objective_unit
from ris_cf_env.support.files import PathLike, check_writable
from ris_cf_env.support.notices import warn

from ..optimisers.methods import FAST, default_methods
from ..optimisers.solution import checked_starts
from ..running.episodes import Recipe, library_versions, warn_of_precoder_loss
from ..running.origin import COMMAND, cpu_name
from .evaluator import Evaluator, Outcome
from .leads import MORE_TIME
from .players import HEURISTIC, HOLD, random_row
from .policies import Wrap, warn_of_other_training
from .report import FORMAT_VERSION, Report
from .report_data import ACTION, NO_RATE, RowSetting
from .report_text import outage_note
from .rivals import Rivals, choose_rivals
from .row_specs import RowSpec, RowSpecs, by_name, free_name, listed, method_rows, own_rows, standing_rows
from .tasks import DEFAULT, choose_env

DEFAULT_EPISODES = 20
_ROUNDING = 1e-6  # of a reward, since an action is float32
_RATE_ROUNDING = 1e-9  # bit/s/Hz, as in the env's own count of outages
_NOTABLE_TURN = 1.0  # degrees. A smaller turn costs nothing that a report shows


class _NotGiven(tuple[str, ...]):
    """The type of a default that must be told apart from the same value, given by the user."""


METHODS_NOT_GIVEN = _NotGiven(["fast"])


def taken_names(recipe: Recipe, methods: Iterable[str], oracle: str) -> list[str]:
    """If a user's row has the name of any other that we would add, a blind row gives way, and a rival is renamed."""
    return [random_row(recipe.settings.control), HEURISTIC, *methods, oracle + ACTION]


def loses_by_action(outcome: Outcome, settings: Settings) -> bool:
    """Whether the env makes less of a row's actions than its designs are worth. It warns of a notable loss."""
    design = float(outcome.earned().reward.mean())
    action = float(outcome.earned(by_action=True).reward.mean())
    warn_of_precoder_loss(action, design, settings)
    return settings.control != "joint" and design - action > _ROUNDING * abs(design)


def warn_of_clipping(name: str, outcome: Outcome) -> str:
    """If clipping turned a row's phases, warn of it and return the words."""
    degrees = float(outcome.table("clipping_turn").mean())
    if degrees < _NOTABLE_TURN:
        return ""
    words = f"clipping turned its (cos, sin) pairs by {degrees:.1f} degrees on average, so scale them to a length of 1"
    warn(f"policy {name!r}: {words}")
    return words


def play_rows(
    evaluator: Evaluator,
    oracle: str,
    own: RowSpecs,
    asked: RowSpecs,
    starts: float | None,
    equal_time: bool,
    entered: Sequence[str],
    **described: Any,
) -> tuple[Report, dict[str, Outcome]]:
    """Play the user's `own` rows, the methods `asked` for, and the rows that every comparison adds.

    Those are the standing rows, such as a random action, and with `equal_time` the rivals' settings.
    The rows `entered` are those of the user's that join the rivals.
    """
    standing = RowSpecs()
    for name, row in standing_rows(evaluator.recipe, starts).items():
        if name not in asked and (name not in own or row.setting is not None):
            standing[free_name(name, own)] = row
    entered = listed(entered) if isinstance(entered, Iterable) else [entered]
    if entered and not equal_time:
        raise ValueError("rivals cannot go with equal_time=False, which gives no leads")
    rivals = choose_rivals(evaluator.recipe, own, asked, standing, entered) if equal_time else Rivals()
    # A lead needs times from one machine at one moment, so an optimiser takes its turns beside the rivals.
    own = own | {name: own[name]._replace(slow=False) for name in rivals.judged}
    rows = own | asked | standing  # the user's play first, so that a broken one fails early
    curve, outcomes = _play_with_curve(evaluator, rows, rivals)

    settings = describe(evaluator, standing, starts)
    settings |= {key: value for key, value in described.items() if value is not None}
    if rivals.judged:
        settings["equal_time"] = {
            "rival": rivals.strongest,
            "curve": [*curve, *rivals.shared, *rivals.entered],
            "entered": rivals.entered,
            "rows": rivals.judged,
            "blind": rivals.blind,
        }
    report = Report(settings, oracle, {}, {}, {}, format_version=FORMAT_VERSION)
    for name, row in (standing | own | curve | asked).items():
        if name == oracle and loses_by_action(outcomes[name], evaluator.recipe.settings):
            note = "that design's action, with the env's precoder in place of its own"
            add_row(report, name + ACTION, row._replace(note=note, setting=None), outcomes[name], by_action=True)
        add_row(report, name, row, outcomes[name])
    return report, outcomes


def _play_with_curve(evaluator: Evaluator, rows: RowSpecs, rivals: Rivals) -> tuple[RowSpecs, dict[str, Outcome]]:
    """Play `rows`, and enough of the rivals' settings to surround every judged row's time, and twice that time.

    Returns those settings, and every row's outcome.
    """
    timed = rows | rivals.usual | rivals.cheaper
    outcomes = evaluator.play(timed, only_timed=rivals.cheaper)
    seconds = {name: outcome.seconds() for name, outcome in outcomes.items()}
    cheaper = rivals.needed(timed, seconds)
    evaluator.play_on(cheaper, outcomes)

    curve = dict(reversed(cheaper.items())) | rivals.usual
    for name, row in rivals.dearer.items():
        longest = MORE_TIME * max(seconds[each] for each in rivals.judged)
        if any(outcomes[each].seconds() >= longest for each in (*rivals.shared, *curve)):
            break
        curve[name] = row
        outcomes |= evaluator.play({name: row})
    return curve, {name: outcomes[name] for name in rows | curve}


def describe(evaluator: Evaluator, standing: RowSpecs, starts: float | None) -> dict[str, Any]:
    """A report's `settings`."""
    settings = evaluator.recipe.settings
    described = evaluator.recipe.stored.record()
    described |= {"episodes": evaluator.count, "seed": evaluator.seed, "versions": library_versions()}
    described["cpu"] = cpu_name()
    if command := COMMAND.get():
        described["command"] = command
    described["unit"] = objective_unit(settings.objective)
    if evaluator.episode(0).own_step:
        described |= {"own_step": True, "unit": ""}
    if outage := settings.scenario.outage:
        described["outage"] = outage
    if starts is not None:
        described["starts"] = starts
    for row in standing.values():
        if row.setting is not None:
            described |= row.setting.tuned
    described["floor"] = HOLD if HOLD in standing else random_row(settings.control)
    return described


def add_row(report: Report, name: str, row: RowSpec, outcome: Outcome, by_action: bool = False) -> None:
    earned = outcome.earned(by_action)
    report.rewards[name] = earned.reward.mean(axis=0)
    report.user_rates[name] = earned.rates
    report.true_sum_rates[name] = earned.true_sum_rate
    report.seconds[name] = outcome.seconds(completed=by_action)
    report.turn_seconds[name] = outcome.turn_seconds(completed=by_action)
    report.failures[name] = int(outcome.table("failures").sum())
    report.sees[name] = row.sees
    if setting := row.setting:
        report.methods[name] = RowSetting(setting.name, setting.starts_played, setting.optimiser)
    if len(row.players) > 1:
        report.seed_rewards[name] = earned.reward
    if report.settings.get("outage"):
        served = earned.rates >= NO_RATE
        report.outages[name] = (served & (earned.true_rates < earned.rates - _RATE_ROUNDING)).sum(axis=-1)
    notes = [warn_of_clipping(name, outcome) or row.note]
    if row.setting and (capped := outcome.table("capped").sum()):
        notes.append(f"it stopped at its iteration limit in {capped} of {earned.reward.size} decisions")
    if note := "; ".join(filter(None, notes)):
        report.descriptions[name] = note


def _choose_methods(
    methods: Sequence[str] | None, users: Sequence[str], recipe: Recipe, starts: float | None
) -> tuple[str, RowSpecs]:
    """The oracle's name, and the rows of our methods. `users` are the names of the user's optimisers.

    A user's optimiser takes the place of our method of its name, so a method that we add breaks no program.
    Only the default oracle keeps its name.
    """
    replaced = [name for name in users if name != FAST]
    if methods is None or isinstance(methods, _NotGiven):
        methods = [name for name in default_methods(recipe.settings) if name not in replaced]
    names = listed(methods)
    if not names and not users:
        raise ValueError("methods must name at least one optimiser: the first is the oracle")
    asked = method_rows([name for name in names if name not in replaced], recipe, starts)
    if not names:
        return users[0], asked
    if names[0] in replaced:
        return names[0], asked
    return next(iter(asked)), asked


def finish(report: Report, out: PathLike | None, verbose: bool) -> Report:
    if note := outage_note(report):
        warn(note)
    if out is not None:
        report.save(out)
    if verbose:
        report.print()
    return report


def compare(
    env_id: str = DEFAULT,
    policies: Mapping[str, Any] | None = None,
    *,
    task: str | None = None,
    methods: Sequence[str] | None = METHODS_NOT_GIVEN,
    optimisers: Mapping[str, Callable[..., Any]] | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    view: str | None = None,
    hybrid: bool | Sequence[str] = False,
    starts: float | None = None,
    equal_time: bool = True,
    rivals: Sequence[str] = (),
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
    **env_arguments: Any,
) -> Report:
    """Play your policies and optimisers, a random action, the heuristic and `methods` on the same episodes.

    policies: by name, each a function from observation to action, or a Stable-Baselines3 model; or a list of them, one
        per training seed. A `reset()` method is called before each episode. They run in this process.
    task: a standard task's env, in place of `env_id` and its arguments. Its test episodes are `bench`'s alone.
    methods: those of `solve` and `reference`, or names in `optimisers`. The first is the oracle, which
        scores 1. If you give none, "lookahead" comes before "fast" where there is a switching cost, and "lmmse" and
        "bayes" follow it under limited knowledge.
    optimisers: by name, each `design(problem) -> (phases, precoder)`. It is also passed `objective`,
        `previous_phases` and `seed` if it has parameters of those names.
    wrappers: by policy, `wrap(env)` -> the env that it expects. Rewards always come from the unwrapped env.
    view: "local" or "full" makes each policy a team, from {agent: observation} to {agent: action}.
    hybrid: add a row "NAME+fast" for each policy, or for those named, whose design starts a short run of `fast`.
    starts: of each of `methods`.
    equal_time: also play our strongest like-for-like method from its cheapest setting up, and give your rows a `lead`.
    rivals: names of your rows that join ours in every other row's `lead`. They may see no more than ours do.
    episodes, steps: 20 episodes of 16 steps by default; with a list of `channels=`, every draw once.
    out: a folder for the report's files.
    verbose: show progress and print the table.
    """
    env_id, env_arguments, view = choose_env(task, env_id, env_arguments, view)
    recipe = Recipe.parse(env_id, steps, env_arguments)
    settings = recipe.settings
    count = recipe.count(episodes, DEFAULT_EPISODES)
    episode_seed("evaluation", seed, count)  # refuses a bad seed before any work is done
    starts = checked_starts(starts)
    oracle, asked = _choose_methods(methods, list(by_name("optimisers", optimisers)), recipe, starts)
    own = own_rows(policies, optimisers, wrappers, taken_names(recipe, asked, str(oracle)), view, hybrid)
    warn_of_other_training(policies, settings)
    if out is not None:
        check_writable(out)

    evaluator = Evaluator(recipe, "evaluation", int(seed), count, workers, scheduler, verbose)
    report, _ = play_rows(evaluator, oracle, own, asked, starts, equal_time, rivals, view=view)
    rewards_are_rates = settings.objective == "sum_rate" and not settings.scenario.switching_cost
    if recipe.channels and rewards_are_rates:
        warn_of_rates(recipe.channels[: count * recipe.steps], report.rewards[oracle])
    return finish(report, out, verbose)
