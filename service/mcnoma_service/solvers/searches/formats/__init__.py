"""Grant formats: at flat power, each user has one role and one share, on one set of subcarriers.

A *team* is a user alone, or a pair at one of the format's splits. The problem is to choose teams
with no user in two, and disjoint sets of subcarriers for them, so that the sum of the users'
*worths* is greatest. A worth is weight x rate, up to the ceiling, less a high cost for any
shortfall under the floor.

``runs`` lists some sets: stretches of neighbouring subcarriers. ``offers`` tabulates what each user
is worth on each, in each role. ``path`` puts a price on each user's one grant, at which the best
schedule is a shortest path over the runs, and a bound. ``beam`` follows that path but keeps to one
grant a user. For bitmaps, ``sweep`` then moves single subcarriers between the teams, and
``regroup`` offers their sets again as runs. ``teams`` judges each schedule exactly, ``resend``
makes the first, ``search`` lists the stages, and ``trim`` frees spare subcarriers. Where the runs
are not all the sets that the format allows, ``bound`` has another. An answer is proved optimal only
where it meets the bound.
"""
