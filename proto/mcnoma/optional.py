"""Libraries that only some calls need."""

import importlib
from typing import Any


def library(name: str, wanted_by: str) -> Any:
    """The module, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise ModuleNotFoundError(
            f"{wanted_by} needs {name}: pip install {name}", name=name
        ) from None
