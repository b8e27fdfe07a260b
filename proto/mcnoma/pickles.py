"""Opening what earlier releases pickled."""

from typing import Any


def restore_slots(instance: object, state: Any, **added: object) -> None:
    """Unpickle a class with slots, filling in those that an older pickle lacks."""
    _, slots = state
    for name, value in (added | slots).items():
        setattr(instance, name, value)
