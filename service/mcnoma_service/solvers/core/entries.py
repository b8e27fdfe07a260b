"""The core's steps, for searches that are driven from Python. Each compiles on first use."""

from mcnoma_service.solvers.core import chains, jumps, pairing, slot, waterfill
from mcnoma_service.solvers.core.jit import entry

build_chains = entry(chains.build_chains)
divide = entry(waterfill.divide)
normalise = entry(slot.normalise)
pick = entry(pairing.pick)
price = entry(pairing.price)
publish = entry(slot.publish)
refill = entry(jumps.refill)
