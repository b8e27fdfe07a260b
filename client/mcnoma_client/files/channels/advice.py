"""Advice that has been tried: each choice is followed on the file until it gives a result."""

import itertools
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from mcnoma import InvalidInputError
from mcnoma_client.files.channels.reading import Choice, Doubt, Reading, Report

_MOST_TRIALS, _MOST_WAYS_A_CHOICE, _MOST_WAYS = 120, 4, 8
# Only the user knows these, so any legal value is tried, and a word is shown in its place.
_PLACEHOLDERS = {"sinr_at_dbm": "DBM", "subcarriers": "N"}
_NOISE_FLAGS = "--noise-dbm", "--noise-w", "--noise-dbm-per-hz", "--noise-figure-db"


class _Way(NamedTuple):
    conditions: tuple[str, ...]
    reading: Reading


class Adviser:
    """``attempt`` reads the file. With a ``command``, its words, advice is a whole command."""

    def __init__(
        self, attempt: Callable[[Reading, Report], object], given: Reading, command: Sequence[str]
    ) -> None:
        self._attempt, self._given, self._command = attempt, given, command
        self._obstacle = ""  # the first refusal that advice met, and no flag can mend

    def worded(self, doubt: Doubt, is_warning: bool) -> str:
        """Its cause, and the ways out. The flags that were given are the last to be doubted."""
        self._obstacle = ""
        ways = self._offered(doubt, is_warning, Reading())
        ways = ways or self._offered(doubt, is_warning, self._given)
        if not ways and self._obstacle and not is_warning:
            return f"{doubt.cause} No flag mends that, for it then fails: {self._obstacle}"
        return doubt.cause + "".join(map(self._sentence, ways))

    def _offered(self, doubt: Doubt, is_warning: bool, unsettled: Reading) -> list[_Way]:
        """A choice that has too many ways is offered as a first step.

        A later step may change only those fields that are still as in ``unsettled``.
        """
        trials, ways = itertools.count(), list[_Way]()

        def onward(choice: Choice, before: _Way, asked: set[str]) -> Iterator[_Way]:
            way = _Way((*before.conditions, choice.condition), choice.applied_to(before.reading))
            if way.reading in (self._given, before.reading) or next(trials) >= _MOST_TRIALS:
                return
            try:
                self._attempt(way.reading, report := Report(is_trial=True))
            except Doubt as further:
                if not further.choices:
                    self._obstacle = self._obstacle or further.cause
                for each in () if further.cause in asked else further.choices:
                    if not each.undoes(way.reading, unsettled):
                        yield from onward(each, way, asked | {further.cause})
            except InvalidInputError as error:
                self._obstacle = self._obstacle or str(error)
            else:
                after = [c.applied_to(way.reading) for d in report.doubts for c in d.choices]
                leads_back = is_warning and self._given in after
                if not leads_back and asked.isdisjoint(each.cause for each in report.doubts):
                    yield way

        for choice in doubt.choices:
            found = onward(choice, _Way((), self._given), {doubt.cause})
            own = list(itertools.islice(found, _MOST_WAYS_A_CHOICE + 1))
            if len(own) > max(1, min(_MOST_WAYS_A_CHOICE, _MOST_WAYS - len(ways))):
                own = [_Way((choice.condition,), choice.applied_to(self._given))]
            ways += [way for way in own if all(way.reading != each.reading for each in ways)]
        return ways

    def _sentence(self, way: _Way) -> str:
        dropped, passed, replaced = [], [], dict[str, bool]()
        for name in (spec.name for spec in fields(Reading)):
            old, new = getattr(self._given, name), getattr(way.reading, name)
            if old != new:
                before, after = _words(name, old), _words(name, new)
                passed += after
                dropped += [] if after else before[:1]
                replaced |= {before[0]: len(before) > 1} if before else {}
        if "--sinr-at-dbm" in passed:  # an SINR holds the noise
            replaced |= dict.fromkeys(_NOISE_FLAGS, True)
        condition = ", and ".join(way.conditions)
        if self._command:
            line = shlex.join([*_without(self._command, replaced), *passed])
            return f"\n  If {condition}:\n    {line}"
        steps = {"drop": dropped, "pass": passed}
        what = " and ".join(f"{verb} {shlex.join(words)}" for verb, words in steps.items() if words)
        return f" If {condition}, {what}."


def _words(name: str, value: Any) -> list[str]:
    """A field of ``Reading``, as it is typed."""
    flag = "--" + name.replace("_", "-")
    if value == getattr(Reading(), name):
        return []
    if isinstance(value, bool):
        return [flag if value else flag.replace("--", "--no-")]
    if name == "columns":
        return [flag, ",".join(f"{role}={column}" for role, column in value)]
    if name == "where":
        value = tuple(map("=".join, value))
    if isinstance(value, tuple):
        return [word for each in value for word in (flag, each)]
    return [flag, _PLACEHOLDERS.get(name, str(value))]


def _without(command: Sequence[str], takes_a_value: dict[str, bool]) -> Iterator[str]:
    words = iter(command)
    for word in words:
        if word.partition("=")[0] not in takes_a_value:
            yield word
        elif takes_a_value.get(word):
            next(words, None)
