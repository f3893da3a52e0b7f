"""A curve among many other variables, against nutpie (about an hour and a half).

Prints the tables that docs/benchmarks.md shows. Needs the `benchmarks` extra.
"""

import argparse
from functools import partial

import speed_problems as problems
from timing import best, cost_after_tuning, prepare, ratio, time_nutpie, time_ours

import pymc_shape as ps

CASES = "confounded", "additive", "verbal_aggression"


def compare(name, limit):
    build = getattr(problems, name)
    time_peer = partial(time_nutpie, limit=limit, scalars=True)
    ours, line = time_ours(build(problems.ours), scalars=True), ["", ""]
    if name != "additive":
        found = time_peer(build(problems.line), "diag")
        line = [found, ratio(ours, found)]
    models = [build(partial(problems.plain, link=link)) for link in ("log_exp_m1", "log")]
    models.append(ps.for_nuts(build(problems.ours)))
    peers = [best(time_peer(m, kind) for m in models) for kind in ("diag", "low_rank")]
    print(
        "|", *(f"{c} |" for c in (name, ours, *line, *peers, ratio(ours, best(peers)))), flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "groups"], help="by default all")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of the peer")
    arguments = parser.parse_args()
    prepare()
    print(
        "| problem | pymc-shape | line | ratio | nutpie | low-rank | ratio |\n" + "|---" * 7 + "|"
    )
    for name in (name for name in arguments.cases if name in CASES):
        compare(name, arguments.limit)
    if "groups" in arguments.cases:
        print("\n| groups | time per gradient | memory |\n|---|---|---|")
        for groups in (300, 3000, 30_000):
            model = problems.confounded(problems.ours, groups)
            _, seconds, statistics, peak = cost_after_tuning(model, "sigma", 200, 200)
            seconds /= statistics["n_steps"]
            print(f"| {groups:,} | {1e3 * seconds:.2g} ms | {peak / 1e6:.0f} MB |", flush=True)
