"""Prints each family's shares of its best known values, beside its bars."""

import argparse

from mcnoma_service import allocate, first_answers
from tests.benchmarks.timing import header, row
from tests.fixed_set import record
from tests.fixed_set.families import FAMILIES, SLOTS_EACH


def update(family, known):
    """Search for better values. The bars are rescaled to them, and then only ever raised."""
    entries = known["slots"] if known else [record.new_slot(family, n) for n in range(SLOTS_EACH)]
    problems = list(record.problems(family, entries))
    values = [record.checked_value(problem, allocate(problem)) for problem in problems]
    before = record.shares(values, entries) if known else None
    for problem, entry in zip(problems, entries, strict=True):
        if (value := record.searched_value(problem)) is not None:
            entry["best"] = max(float(f"{value:.10g}"), entry["best"] or 0.0)
    bars = now = record.shares(values, entries)
    if known:
        old = record.Shares(**known["bars"])
        bars = record.Shares(
            max(now.mean, old.mean * now.mean / before.mean),
            max(now.worst, old.worst * now.worst / before.worst),
            min(now.missed, old.missed + now.missed - before.missed),
        )
    return {"bars": {k: round(v, 5) for k, v in bars._asdict().items()}, "slots": entries}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", nargs="*", metavar="FAMILY", help=update.__doc__)
    chosen, known = parser.parse_args().update, record.load()
    first_answers.forgo()
    if chosen is not None:
        for family in chosen or FAMILIES:
            known[family] = update(family, known.get(family))
            record.save({name: known[name] for name in FAMILIES if name in known})

    header("family", "mean share", "its bar", "worst share", "its bar", "floors missed", "its bar")
    for family in FAMILIES:
        entries, bars = known[family]["slots"], record.Shares(**known[family]["bars"])
        values = [record.checked_value(p, allocate(p)) for p in record.problems(family, entries)]
        now = record.shares(values, entries)
        figures = (f"{share:.2%}" for share in (now.mean, bars.mean, now.worst, bars.worst))
        row(family, *figures, now.missed, bars.missed)


if __name__ == "__main__":
    main()
