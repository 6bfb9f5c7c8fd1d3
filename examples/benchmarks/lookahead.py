"""`lookahead` against the cheapest trick: `fast`, told a constant fraction of the switching cost."""

import argparse
from functools import partial

import oracle
from oracle.benchmark.tasks import TASKS

DISCOUNTS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.6)


def discounted(cost, problem, previous_phases):
    return oracle.solve(problem, "fast", previous_phases=previous_phases, switching_cost=cost)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, help="Of the task sequential. Default: all.")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--quick", action="store_true", help="Two episodes and one discount.")
    options = parser.parse_args()
    cost, discounts = TASKS["sequential"].arguments["switching_cost"], (0.25,) if options.quick else DISCOUNTS
    rivals = {f"fast, told {share:.0%} of the cost": partial(discounted, share * cost) for share in discounts}
    report = oracle.bench(
        "sequential",
        optimisers=rivals,
        methods=["lookahead", "fast"],
        episodes=2 if options.quick else options.episodes,
        workers=options.workers,
        equal_time=False,
        verbose=False,
    )
    print("| Method | Share of the best known, % | Lead of lookahead, bit/s/Hz |\n|---|---|---|")
    for name in ("lookahead", *rivals, "fast"):
        lead = "" if name == "lookahead" else report.difference("lookahead", name).text(3, "+")
        print(f"| {name} | {report.rows[name].share.percent()} | {lead} |")
