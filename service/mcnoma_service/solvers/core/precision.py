"""The numbers that come from double precision. None of them trades time for quality."""

# Weights, caps and weighted SNRs below this count as zero, which keeps every reciprocal finite.
NEGLIGIBLE = 1e-150
# Keeps a divisor off zero, and its reciprocal is as far as a price may go.
TINY = NEGLIGIBLE**2
# More than any cap, power, price or rate that matters, and still safe to multiply by another.
HUGE = 1e100
MOST_EXPONENT = 150.0  # whose exponential is well within that

# Each of these is a share of the number that it is applied to.
FEW_ULPS = 1e-15  # the error of one formula
SUM_ERROR = 1e-13  # of a sum over the subcarriers
ROUNDING_MARGIN = 1e-12  # covers that tenfold. Every published bound is raised by it
SIGNIFICANT = 1e-9  # a smaller change may be the rounding of many steps, and counts as none

# Published powers shrink by this factor, so that no rounding takes a sum past its limit.
INSIDE = 1 - 2 * SUM_ERROR
