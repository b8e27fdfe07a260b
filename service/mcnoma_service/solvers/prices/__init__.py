"""Prices for users' rates and for power, which turn the limits into a bound.

This is Lagrangian relaxation: any prices give a proved bound (``demand``). Where power alone has a
price, ``bracket`` finds the best one. Otherwise a search shows its prices to its link model, puts
what each subcarrier chose among the ``offers``, and takes a ``step`` to better ones. That is a
proximal bundle method (Kiwiel, 1990) with entropic smoothing (Nesterov, 2005). docs/prices.md
derives the bound.
"""
