"""M-LWDF and EXP/PF, as prices. All else is the tracker's, so only the weights are compared.

Both weigh a user's rate over its average, as proportional fairness does, by its first packet's
wait W. With a = -ln(0.01) / budget, they aim at 1% of late packets.
"""

import math

import numpy as np

from mcnoma.arrays import Floats
from mcnoma_client.radio.qos.prices import Seen, fair_factor
from mcnoma_client.radio.qos.tracker import QosTracker

# These three are the best that we found in `nr-xr`.
_URGENCY, _BEST_EFFORT = -math.log(0.01), 0.1
_EXP_PF_FACTOR = 2.2  # on a
_MOST_EXPONENT = 50.0


class MLwdf(QosTracker):
    """Modified largest weighted delay first: a W."""

    def _prices(self, seen: Seen) -> Floats:
        wait_s = seen.waited_s + seen.slot_s
        urgency = self._urgency(_URGENCY * wait_s / seen.delay_budget_s, seen)
        factor = np.where(np.isfinite(seen.delay_budget_s), urgency, _BEST_EFFORT)
        return factor * fair_factor(seen.average_share, seen.has_data)

    def _urgency(self, weighted_wait: Floats, seen: Seen) -> Floats:
        return weighted_wait

    def _average_in(self, bits: Floats) -> None:
        """Under a deadline, both do better with an average that stands still between packets."""
        self._fairness.update(
            bits, (self._queued_bits > 0) | np.isinf(self._bearers.delay_budget_s)
        )


class ExpPf(MLwdf):
    """The exponential rule: exp((a W - m) / (1 + sqrt(m))), where m is the mean of a W."""

    def _urgency(self, weighted_wait: Floats, seen: Seen) -> Floats:
        weighted_wait = _EXP_PF_FACTOR * weighted_wait
        timed = weighted_wait[seen.has_data & np.isfinite(seen.delay_budget_s)]
        mean = float(timed.mean()) if len(timed) else 0.0
        return np.exp(np.minimum((weighted_wait - mean) / (1 + math.sqrt(mean)), _MOST_EXPONENT))
