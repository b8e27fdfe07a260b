"""The ideal engine's steps, for searches driven from Python. Each compiles on first use."""

from mcnoma_service.solvers.core import slot
from mcnoma_service.solvers.core.jit import entry
from mcnoma_service.solvers.links.ideal import chains, pairing, waterfill
from mcnoma_service.solvers.searches.ideal import jumps

build_chains = entry(chains.build_chains)
divide = entry(waterfill.divide)
normalise = entry(slot.normalise)
pick = entry(pairing.pick)
price = entry(pairing.price)
publish = entry(slot.publish)
refill = entry(jumps.refill)
