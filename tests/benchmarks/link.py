"""Real links: quality, proved gap and time, with an MCS table and with Shannon rates."""

import numpy as np

from mcnoma import Options, Termination
from mcnoma_service import allocate
from tests.benchmarks.timing import duration, header, row, unit_s
from tests.support.slots import coarse_table, nr_slot, on_real_link, urban

CUT_AND_LONG = Options(time_limit_us=1), Options(max_iterations=100)
KINDS = {
    "table": lambda rng, slot: on_real_link(rng, slot, "nr-256qam"),
    "table, buffers": lambda rng, slot: buffered(rng, on_real_link(rng, slot, "nr-256qam")),
    "ideal, buffers": lambda rng, slot: buffered(rng, slot),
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


def with_a_table(rng):
    header(
        "slots", "buffers", "median gap", "time", "units", "share of a long search", "at worst",
        "cut at once: share of uncut", "at worst", "its time",
    )  # fmt: skip
    for name, shape, fields in (
        ("16 × 18", (16, 18), {}),
        ("16 × 18, flat", (16, 18), {"selective": False}),
        ("64 × 18", (64, 18), {}),
        ("32 × 18, 8 grants", (32, 18), {"max_scheduled_users": 8}),
        ("16 × 100", (16, 100), {}),
        ("64 × 273", (64, 273), {}),
    ):
        for limit in None, buffered:
            problems = [nr_slot(rng, *shape, **fields) for _ in range(100 if shape[1] < 99 else 20)]
            problems = [limit(rng, each) for each in problems] if limit else problems
            units, uncut = zip(
                *((unit_s(*shape), allocate(each)) for each in problems), strict=True
            )
            cut, long = ([allocate(each, options) for each in problems] for options in CUT_AND_LONG)
            value = np.array(
                [[each.weighted_sum_rate for each in run] for run in (cut, uncut, long)]
            )
            seconds, (first, share) = [each.solve_seconds for each in uncut], value[:2] / value[1:]
            row(
                name, "yes" if limit else "no", f"{np.median([e.relative_gap for e in uncut]):.1%}",
                duration(np.median(seconds)), f"{np.median(np.divide(seconds, units)):.1f}",
                f"{share.mean():.1%}", f"{share.min():.0%}", f"{first.mean():.0%}",
                f"{first.min():.0%}", duration(np.median([each.solve_seconds for each in cut])),
            )  # fmt: skip


def run():
    rng = np.random.default_rng(0)
    with_a_table(rng)
    print()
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
