"""Keeps pickles opening after the module that defined their class has moved."""

import sys


def keep_importable(package: str, *old_modules: str) -> None:
    """Make each ``package.old_module`` another name for ``package``, which has all its classes."""
    for name in old_modules:
        sys.modules[f"{package}.{name}"] = sys.modules[package]
