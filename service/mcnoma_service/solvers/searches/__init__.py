"""The searches for an allocation. ``online.py`` picks one for each kind of slot."""
