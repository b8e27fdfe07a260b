"""What a search is given."""

from typing import NamedTuple

from mcnoma.arrays import Ints
from mcnoma_service.solvers.core.stop import Stop
from mcnoma_service.solvers.searches.formats.effort import Effort
from mcnoma_service.solvers.searches.formats.model import Model
from mcnoma_service.solvers.searches.formats.teams import Teams


class Job(NamedTuple):
    model: Model
    resent: Teams  # it has only the retransmissions
    free: Ints  # the subcarriers that they leave
    layers: int
    grants: int  # for new data
    effort: Effort
    stop: Stop
