"""Rate floors and ceilings, around the compiled core.

A *price* vector holds a shifted weight for each user and, last, the cost of power. Any prices
give a bound through the core's pairing step (``dual``). With the pairing fixed, the right prices
give its best powers (``settle``). ``improve`` then moves users between subcarriers.
"""
