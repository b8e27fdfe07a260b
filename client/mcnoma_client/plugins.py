"""Other people's schedulers: finding them, calling them, and holding them to the constraints."""

import functools
import importlib
import importlib.util
import inspect
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcnoma import Allocation, Grant, InvalidInputError, McnomaError, Problem, Result
from mcnoma.checker import judge
from mcnoma.judging import Judgement
from mcnoma.layers import completed
from mcnoma.result import as_arrays

Answer = Allocation | Result | list[Grant] | tuple[Grant, ...]
Scheduler = Callable[[Problem], Answer]
Given = str | Callable[..., Any]  # FILE.py:NAME, MODULE:NAME, a function or a class
Several = Given | Iterable[Given] | Mapping[str, Given]


class Plugin(NamedTuple):
    name: str
    source: Callable[..., Any]

    def start(self) -> Scheduler:
        """The function, or a new instance of the class."""
        if not inspect.isclass(self.source):
            return self.source
        try:
            inspect.signature(self.source).bind()
        except TypeError as error:
            raise InvalidInputError(
                f"scheduler {self.name}: a class is made with no arguments, but it is {error}."
            ) from None
        if not callable(made := self.source()):
            raise InvalidInputError(f"scheduler {self.name}: needs a __call__(self, problem).")
        return made


class Admitted(NamedTuple):
    allocation: Allocation  # in the form of a result's
    judged: Judgement


def is_named(text: str) -> bool:
    """Whether it has the form of a scheduler's name, and not of an address."""
    home, _, name = text.rpartition(":")
    return bool(home) and name.isidentifier() and "://" not in home


@functools.cache
def load(text: str) -> Plugin:
    if not is_named(text):
        raise InvalidInputError(
            f"scheduler: expected FILE.py:NAME or MODULE:NAME, such as my.py:greedy, got {text!r}."
        )
    home, _, name = text.rpartition(":")
    module = _from_file(Path(home).resolve()) if home.endswith(".py") else _from_module(home)
    if not callable(found := getattr(module, name, None)):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", "") == module.__name__
        ]
        raise InvalidInputError(
            f"scheduler: {home} has no function or class {name}. It has {', '.join(own) or 'none'}."
        )
    return Plugin(name, found)


@functools.cache
def _from_file(path: Path) -> Any:
    """As when it is run as a script, it can import the files beside it."""
    name = path.stem if path.stem not in sys.modules else f"_scheduler_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InvalidInputError(f"scheduler: there is no file {path}.")
    sys.path.append(str(path.parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _from_module(name: str) -> Any:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InvalidInputError(f"scheduler: {name!r} is no module's name. A file's ends in .py.")
    sys.path.append(os.fspath(Path.cwd()))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InvalidInputError(
            f"scheduler: there is no module {name}. A file's name ends in .py."
        ) from None


def gather(given: Several, taken: Iterable[str]) -> list[Plugin]:
    """Each with a name of its own, which is not one of those ``taken``."""
    if isinstance(given, Mapping):
        found = [_plugin(each)._replace(name=str(name)) for name, each in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        found = [_plugin(given)]
    else:
        found = [_plugin(each) for each in given]
    names = {name.lower() for name in taken}
    for plugin in found:
        if plugin.name.lower() in names:
            raise InvalidInputError(
                f"scheduler: the name {plugin.name!r} is taken. Each run is called after its "
                "function or class, so rename it."
            )
        names.add(plugin.name.lower())
    return found


def _plugin(given: object) -> Plugin:
    if isinstance(given, str):
        return load(given)
    if not callable(given):
        raise InvalidInputError(
            f"scheduler: expected a function of a Problem, or a class, got {given!r:.60}."
        )
    return Plugin(getattr(given, "__name__", type(given).__name__), given)


def timed_call(scheduler: Scheduler, problem: Problem, where: str) -> tuple[Admitted, float]:
    """Its answer, and the seconds that it took. ``where`` names it and the slot, in any error."""
    started_s = time.perf_counter()
    try:
        answer = scheduler(problem)
    except McnomaError as error:
        raise type(error)(f"{where}: {error}") from error
    except Exception as error:
        error.add_note(f"in {where}")
        raise
    took_s = time.perf_counter() - started_s
    return admitted(problem, answer, where), took_s


def _allocation(problem: Problem, answer: Answer) -> Allocation:
    if isinstance(answer, list | tuple):
        if answer and not any(isinstance(each, Grant) for each in answer):
            raise InvalidInputError(
                "expected an Allocation, a Result or a list of Grant. From users x subcarriers of "
                "watts, make the first with Allocation.from_power(problem, ...)."
            )
        return Allocation.from_grants(problem, answer)
    return answer.allocation if isinstance(answer, Result) else answer


def admitted(problem: Problem, answer: Answer, where: str) -> Admitted:
    """It may miss a floor or leave a retransmission out, as mcnoma may. Nothing else is let by."""
    try:
        given = as_arrays(_allocation(problem, answer), problem.num_subcarriers)
        judged = judge(problem, given)
    except InvalidInputError as error:
        raise InvalidInputError(f"{where}: {error}") from None
    if judged.faults:
        raise McnomaError(
            f"{where}: the allocation breaks a constraint: {'; '.join(judged.faults)}."
        )
    places = completed(problem, given.users, given.power_w, judged.report.user_mcs)
    return Admitted(Allocation(*places), judged)
