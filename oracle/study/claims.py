"""The claims of the paper's results section, each with a test on the figures' draws.

"Above" and "grows" mean that the paired 95% interval excludes zero. Where the paper gives no number for "little" or
"limited", the test states the one we chose.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..benchmark.intervals import Estimate, mean_of, ratio_of
from ..optimisers.methods import NO_RIS
from ..running.output import markdown_table
from .blockage import COUNTED_DB, DIRECT_ERROR_COST, FOR_CLAIMS, Figures
from .figures import BASELINES, PROPOSED
from .sweeps import Sweep

Verdict = tuple[str, bool]


class Claim(NamedTuple):
    figure: str
    measured: str  # in bit/s/Hz unless stated, and when the claim holds
    test: Callable[[Figures], Verdict]


def _at(sweep: Sweep, value: float, curve: str = PROPOSED) -> Array:
    return sweep.rates(curve)[sweep.values.index(value)]


def _gain(sweep: Sweep, value: float, rival: str) -> Array:
    return _at(sweep, value) - _at(sweep, value, rival)


def _positive(estimate: Estimate) -> bool:
    return bool(estimate.value > estimate.margin)


def _above_zero(differences: Array) -> Verdict:
    return mean_of(differences).text(2, "+"), _positive(mean_of(differences))


def _all_above_zero(cases: Mapping[str, Array]) -> Verdict:
    estimates = {name: mean_of(differences) for name, differences in cases.items()}
    name = min(estimates, key=lambda key: estimates[key].value - np.nan_to_num(estimates[key].margin))
    return f"least {estimates[name].text(2, '+')} ({name})", all(map(_positive, estimates.values()))


def _share(part: Array, whole: Array, least: float = -np.inf, most: float = np.inf) -> Verdict:
    share = ratio_of(100 * part, whole)
    return f"{share.text(1)}%", bool(least <= share.value <= most)


def _rises(sweep: Sweep, curves: list[str]) -> Verdict:
    steps = {name: np.diff(sweep.rates(name).mean(axis=1)) for name in curves}
    name = min(steps, key=lambda key: steps[key].min())
    return f"least step {steps[name].min():+.2f} ({name})", bool(steps[name].min() > 0)


def _at_largest_error(figures: Figures, curve: str, column: str) -> list[Any]:
    """A column of Fig. 3, with an item for each draw."""
    return figures["3"].curves[curve].samples[-1][column]


def _speed_up(figures: Figures) -> Verdict:
    slow = np.median(_at_largest_error(figures, "s_procedure, 200 Mbit/s", "seconds"))
    quick = np.median(_at_largest_error(figures, "ao, 200 Mbit/s", "seconds"))
    return f"{slow / quick:.1f} times", bool(slow >= 10 * quick)


def _iterations(figures: Figures, method: str) -> Array:
    """Those that each draw takes to converge."""
    traces = _at_largest_error(figures, f"{method}, 100 Mbit/s", "trace")
    return np.array([np.argmax(np.array(trace) >= 0.999 * trace[-1]) for trace in traces])


def _loss(figures: Figures, backhaul: int, most: float) -> Verdict:
    best, ours = (_at(figures["3"], 0.1, f"{method}, {backhaul} Mbit/s") for method in ("s_procedure", "ao"))
    return _share(best - ours, best, most=most)


def _rise(sweep: Sweep, start: float, end: float, curve: str = PROPOSED) -> Array:
    return _at(sweep, end, curve) - _at(sweep, start, curve)


def _change(sweep: Sweep, start: float, end: float, curve: str = PROPOSED, **limits: float) -> Verdict:
    return _share(_rise(sweep, start, end, curve), _at(sweep, start, curve), **limits)


def _gains_little(sweep: Sweep, value: float, rival: str) -> Verdict:
    return _share(_gain(sweep, value, rival), _at(sweep, value), most=5)


def _widens(sweep: Sweep, rival: str, start: float, end: float) -> Verdict:
    return _above_zero(_gain(sweep, end, rival) - _gain(sweep, start, rival))


def break_even(figures: Figures) -> Verdict:
    sweep = figures["6b"]
    lost = [value for value in sweep.values if not _positive(mean_of(_gain(sweep, value, NO_RIS)))]
    if not lost:
        return "none up to 0.1", False
    return str(lost[0]), lost[0] >= 0.08 and 0.09 in lost


def direct_error_cost(figures: Figures) -> Verdict:
    least, most = DIRECT_ERROR_COST
    return _change(figures["6a"], 0, 0.1, least=least, most=most)


def _beats_baselines(figures: Figures) -> Verdict:
    sweep = figures["4"]
    cases = product(BASELINES, sweep.values)
    return _all_above_zero({f"{rival}, {power} dBm": _gain(sweep, power, rival) for rival, power in cases})


# By what the paper says.
CLAIMS = {
    "Ten times faster than the S-procedure": Claim(
        "3", "Ratio of times at δ = 0.1, against our smaller LMIs; at least 10", _speed_up
    ),
    "It converges sooner": Claim(
        "3",
        "Iterations saved to 99.9% at 100 Mbit/s; above 0",
        lambda f: _above_zero(_iterations(f, "s_procedure") - _iterations(f, "ao")),
    ),
    "It loses only about 6% at δ = 0.1": Claim(
        "3", "Loss in exact rate at 200 Mbit/s; at most 8%", lambda f: _loss(f, 200, most=8)
    ),
    "At 100 Mbit/s the two are almost equal": Claim(
        "3", "Loss in exact rate at δ = 0.1; at most 2%", lambda f: _loss(f, 100, most=2)
    ),
    "Every scheme gains from power": Claim(
        "4", "Each step of each curve; above 0", lambda f: _rises(f["4"], list(f["4"].curves))
    ),
    "The design beats every baseline at every power": Claim("4", "Its gain; always above 0", _beats_baselines),
    "Its gain over the non-robust design grows with power": Claim(
        "4", "Gain at 40 dBm less that at 10; above 0", lambda f: _widens(f["4"], "non_robust", 10, 40)
    ),
    "Its gain over random phases shrinks with power": Claim(
        "4", "Gain at 10 dBm less that at 40; above 0", lambda f: _widens(f["4"], "random_phases", 40, 10)
    ),
    "Surfaces bring a significant gain": Claim(
        "4", "Gain over no RIS at 30 dBm; above 0", lambda f: _above_zero(_gain(f["4"], 30, NO_RIS))
    ),
    "Cooperation beats small cells": Claim(
        "4", "Gain at 30 dBm; above 0", lambda f: _above_zero(_gain(f["4"], 30, "small_cell"))
    ),
    "That gain shrinks at high power": Claim(
        "4", "Gain at 30 dBm less that at 40; above 0", lambda f: _widens(f["4"], "small_cell", 40, 30)
    ),
    "The rate first rises fast with backhaul": Claim(
        "5", "Gain from 20 to 60 Mbit/s; at least 20%", lambda f: _change(f["5"], 20, 60, least=20)
    ),
    "It then levels off": Claim(
        "5", "Gain from 300 to 400 Mbit/s; at most 5%", lambda f: _change(f["5"], 300, 400, most=5)
    ),
    "With little backhaul, phases matter little": Claim(
        "5", "Gain over random phases at 40 Mbit/s; at most 5%", lambda f: _gains_little(f["5"], 40, "random_phases")
    ),
    "Below 50 Mbit/s it is like small cells": Claim(
        "5", "Gain at 40 Mbit/s; at most 5%", lambda f: _gains_little(f["5"], 40, "small_cell")
    ),
    "Below 80 Mbit/s the central base station is better": Claim(
        "5",
        "Its gain at 20 to 60 Mbit/s; always above 0",
        lambda f: _all_above_zero({f"{c} Mbit/s": -_gain(f["5"], c, "centralised") for c in (20, 40, 60)}),
    ),
    "With enough backhaul, cell-free is better": Claim(
        "5", "Gain at 400 Mbit/s; above 0", lambda f: _above_zero(_gain(f["5"], 400, "centralised"))
    ),
    "δd from 0 to 0.1 costs about 20%": Claim("6a", "The change; from -25% to -15%", direct_error_cost),
    "Cascaded errors cost more than direct ones": Claim(
        "6b",
        "Loss over δc = 0 to 0.1, less that over δd; above 0",
        lambda f: _above_zero(_rise(f["6a"], 0, 0.1) - _rise(f["6b"], 0, 0.1)),
    ),
    "With small errors random phases do about as well": Claim(
        "6b", "Gain at δc = 0; at most 5%", lambda f: _gains_little(f["6b"], 0, "random_phases")
    ),
    "Random phases suffer more from direct errors": Claim(
        "6a", "Gain at δd = 0.1 less that at 0; above 0", lambda f: _widens(f["6a"], "random_phases", 0, 0.1)
    ),
    "Random phases suffer more from cascaded errors": Claim(
        "6b", "Gain at δc = 0.1 less that at 0; above 0", lambda f: _widens(f["6b"], "random_phases", 0, 0.1)
    ),
    "Surfaces help until δc = 0.09": Claim("6b", "First δc with no gain over no RIS; 0.08 or 0.09", break_even),
    "With surfaces the rate rises with the elements": Claim(
        "7",
        "Each step of each such curve; above 0",
        lambda f: _rises(f["7"], [name for name in f["7"].curves if name != NO_RIS]),
    ),
    "At δc = 0.04 more elements gain little": Claim(
        "7", "Gain from 32 to 64; at most 5%", lambda f: _change(f["7"], 32, 64, "proposed, δc = 0.04", most=5)
    ),
    "Even at δc = 0 the gain is limited": Claim(
        "7", "Gain from 32 to 64; at most 5%", lambda f: _change(f["7"], 32, 64, "proposed, δc = 0", most=5)
    ),
    "For users close together, one surface is better": Claim(
        "8",
        "One less eight, users within 10 m; above 0",
        lambda f: _above_zero(_rise(f["8"], 8, 1, "proposed, users within 10 m")),
    ),
    "For scattered users, many surfaces are better": Claim(
        "8",
        "Eight less one, users within 100 m; above 0",
        lambda f: _above_zero(_rise(f["8"], 1, 8, "proposed, users within 100 m")),
    ),
}


def _cell(verdict: Verdict) -> str:
    text, holds = verdict
    text = text.replace(" ± ", "±")  # so that no line breaks within a figure
    return f"holds: {text}" if holds else f"fails: {text}"


def claims_table(results: Mapping[str, Mapping[str, Sweep]]) -> str:
    """Markdown, from every figure's sweeps by scenario."""
    presets = list(results["4"])
    scenarios = [{key: panels[preset] for key, panels in results.items()} for preset in presets]
    rows = []
    for says, (figure, measured, test) in CLAIMS.items():
        rows.append([figure, says, measured, *(_cell(test(figures)) for figures in scenarios)])
    return markdown_table(["Fig.", "The paper says", "We measure; it holds if", *presets], rows)


def blockage_table(results: Mapping[int, Figures]) -> str:
    """Markdown, with a row for each blockage."""
    tests = [claim.test for claim in CLAIMS.values() if claim.figure in FOR_CLAIMS]
    rows = []
    for db, figures in results.items():
        count = ""
        if db in COUNTED_DB:
            verdicts = [test(figures) for test in tests]
            count = str(sum(holds for _, holds in verdicts))
        rows.append([str(db), _cell(direct_error_cost(figures)), _cell(break_even(figures)), count])
    counted = f"Claims of Figs. 4 to 8 that hold, of {len(tests)}"
    return markdown_table(["Blockage, dB", "δd costs about 20%", "Break-even at δc = 0.09", counted], rows)
