"""Real links: quality, proved gap and time, with an MCS table and with Shannon rates."""

import numpy as np

from mcnoma import Options, Termination
from mcnoma_service import allocate
from tests.benchmarks.timing import duration, header, row, unit_s
from tests.support.slots import coarse_table, on_real_link, urban

LIMITS_US = 100, 250, 500, 1000, 4000
KINDS = {
    "table": lambda rng, slot: on_real_link(rng, slot, "nr-256qam"),
    "table, buffers": lambda rng, slot: buffered(rng, on_real_link(rng, slot, "nr-256qam")),
    "Shannon": on_real_link,
    "Shannon, buffers": lambda rng, slot: buffered(rng, on_real_link(rng, slot)),
}


def buffered(rng, problem):
    """Buffers that add up to 8 bit/s/Hz on every subcarrier, about twice what the cell carries."""
    mean = 8 * problem.num_subcarriers / problem.num_users
    return problem.replace(max_rate=rng.exponential(mean, problem.num_users))


def mixed(rng, users, subcarriers, turn):
    """Three in five are frequency selective, one is flat, and one has users at the top MCS."""
    return urban(rng, users, subcarriers, (20, 50) if turn % 5 == 4 else (-3, 30), turn % 5 != 3)


def against_exact(name, problems, options):
    exact = [allocate(problem, options) for problem in problems]
    found = [allocate(problem).weighted_sum_rate for problem in problems]
    share = np.array(found) / [each.upper_bound for each in exact]
    closed = sum(each.termination == Termination.OPTIMAL for each in exact)
    seconds = np.median([each.solve_seconds for each in exact])
    row(
        name,
        f"{share.mean():.2%}",
        f"{share.min():.2%}",
        f"{closed} of {len(exact)}",
        duration(seconds),
    )


def run():
    rng = np.random.default_rng(0)
    header("slots", "rates", "median gap", "worst gap", "gain over OMA", "time", "units")
    for shape in (16, 18), (16, 100), (64, 273):
        for name, make in KINDS.items():
            problems = [make(rng, mixed(rng, *shape, turn)) for turn in range(40)]
            timed = [(unit_s(*shape), allocate(problem)) for problem in problems]
            gaps = [result.relative_gap for _, result in timed]
            alone = [allocate(problem, Options("oma")).weighted_sum_rate for problem in problems]
            gain = np.mean([result.weighted_sum_rate for _, result in timed] / np.array(alone)) - 1
            row(
                f"{shape[0]} × {shape[1]}", name, f"{np.median(gaps):.2%}", f"{max(gaps):.1%}",
                f"{gain:+.1%}", duration(np.median([result.solve_seconds for _, result in timed])),
                f"{np.median([result.solve_seconds / unit for unit, result in timed]):.0f}",
            )  # fmt: skip

    print()
    header("table and buffers", *(f"limit {us} µs" for us in LIMITS_US))
    for shape in (16, 18), (16, 100), (64, 273):
        problems = [KINDS["table, buffers"](rng, mixed(rng, *shape, turn)) for turn in range(40)]
        whole, cells = np.array([allocate(problem).weighted_sum_rate for problem in problems]), []
        for limit_us in LIMITS_US:
            cut = [allocate(problem, Options(time_limit_us=limit_us)) for problem in problems]
            share = np.median([result.weighted_sum_rate for result in cut] / whole)
            cells.append(f"{share:.0%} in {duration(np.median([r.solve_seconds for r in cut]))}")
        row(f"{shape[0]} × {shape[1]}", *cells)

    print()
    header(
        "slots", "mean share of the exact bound", "worst", "proved", "exact method's median time"
    )
    tight = Options("monotonic", relative_gap_tolerance=1e-4, time_limit_us=1_000_000)
    for shape in (8, 25), (16, 18), (16, 100), (64, 273):
        problems = [on_real_link(rng, mixed(rng, *shape, turn)) for turn in range(40)]
        against_exact(f"{shape[0]} × {shape[1]}, Shannon", problems, tight)
    for name, limit in ("table", lambda _, problem: problem), ("table, buffers", buffered):
        slots = [on_real_link(rng, mixed(rng, 4, 8, turn), coarse_table(2)) for turn in range(20)]
        against_exact(f"4 × 8, {name}, 14 rows", [limit(rng, p) for p in slots], Options("milp"))
