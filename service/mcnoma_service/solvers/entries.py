"""The ideal engine's steps, for searches driven from Python. Each compiles on first use."""

from mcnoma_service.solvers.core import slot
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.links import publish
from mcnoma_service.solvers.links.ideal import chains, pairing, waterfill
from mcnoma_service.solvers.searches.ideal import jumps

best_response = kernel(pairing.best_response)
build_chains = kernel(chains.build_chains)
divide = kernel(waterfill.divide)
normalise = kernel(slot.normalise)
pick = kernel(pairing.pick)
publish_ideal = kernel(publish.publish_ideal)
refill = kernel(jumps.refill)
