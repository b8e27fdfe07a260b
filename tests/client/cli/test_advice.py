"""Advice is followed as a user would: by typing the commands that are printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.support.logs import random_log

SINRS = "--db --sinr-at-dbm 30 --power-dbm 30"
FLAGS = SINRS, f"{SINRS} --slot-s 1", f"{SINRS} --subcarriers 3", "--noise-w 1 --power-w 1"
MOST_STEPS = 14  # a question for each column and each flag: any more is a walk without end


def without_a_row(rng, log):
    log.rows.pop(rng.integers(len(log.rows)))


def with_a_row_twice(rng, log):
    log.rows.append(list(log.rows[-1]))


def with_two_carriers(rng, log):
    log.header.append("cc")
    log.rows[:] = [[*row, carrier] for row in log.rows for carrier in (0, 1)]


def with_a_mark(rng, log):
    row, at = log.rows[rng.integers(len(log.rows))], rng.integers(len(log.header))
    row[log.header.index("sinr") if "sinr" in log.header else at] = rng.choice(["255", "", "?"])


def with_a_strange_name(rng, log):
    log.header[rng.integers(len(log.header))] = rng.choice(["kpi", "field 2", "it's"])


def without_a_column(rng, log):
    at = rng.integers(len(log.header))
    for row in log.header, *log.rows:
        row.pop(at)


def without_a_header(rng, log):
    log.header.clear()


FAULTS = (
    without_a_row, with_a_row_twice, with_two_carriers, with_a_mark, with_a_strange_name,
    without_a_column, without_a_header,
)  # fmt: skip


def advised(text):
    """Each command, with numbers where it asks for ours."""
    for line in re.findall(r"^ +mcnoma (.*)", text, re.MULTILINE):
        yield shlex.join({"N": "3", "DBM": "30"}.get(word, word) for word in shlex.split(line))


def question(done):
    return re.search(r"error: (.*)", done.err)[1] if done.status else None


def follow(run, rng, command, typed, asked):
    """Tries all of its advice, and goes on down one of them. Gives how many it tried."""
    done = run(command)
    assert done.status in (0, 2) and len(typed) < MOST_STEPS, (command, done.err)
    typed, asked = [*typed, sorted(shlex.split(command))], [*asked, question(done)]
    commands = list(dict.fromkeys(advised(done.err)))
    for each in commands:
        assert sorted(shlex.split(each)) not in typed, (command, done.err)
        after = run(each)
        if after.status:
            assert question(after) not in asked and any(advised(after.err)), (each, after.err)
    if not commands:
        return 0
    return len(commands) + follow(run, rng, rng.choice(commands), typed, asked)


@pytest.mark.parametrize("fault", FAULTS)
def test_advice_leads_to_a_result_or_another_question_and_never_back(run, rng, fault):
    followed = 0
    for flags in FLAGS:
        log = random_log(rng)
        for each in sorted({fault, rng.choice(FAULTS)}, key=FAULTS.index):
            each(rng, log)
        Path("my log.csv").write_text(log.text())
        followed += follow(run, rng, f"allocate 'my log.csv' {flags}", [], [])
    assert followed


def test_one_question_settles_a_log_whose_names_are_all_unknown(run):
    rows = [f"{n / 10},dev{k},{10 * k + n}.5" for n, k in np.ndindex(4, 2)]
    Path("log.csv").write_text("\n".join(["wann,wer,wieviel", *rows]))
    first, *_ = advised(run(f"allocate log.csv {SINRS} --subcarriers 1 --json").err)
    rates = [answer["weighted_sum_rate"] for answer in run(first).json()]
    assert rates == pytest.approx(np.log2(1 + 10 ** ((10.5 + np.arange(4)) / 10)))
