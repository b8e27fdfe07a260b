"""The ideal engine's steps, for searches driven from Python. Each compiles on first use."""

from mcnoma_service.solvers.core import slot
from mcnoma_service.solvers.core.jit import kernel
from mcnoma_service.solvers.links.ideal import chains, pairing, waterfill
from mcnoma_service.solvers.searches.ideal import jumps

build_chains = kernel(chains.build_chains)
divide = kernel(waterfill.divide)
normalise = kernel(slot.normalise)
pick = kernel(pairing.pick)
price = kernel(pairing.price)
publish = kernel(slot.publish)
refill = kernel(jumps.refill)
