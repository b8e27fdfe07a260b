"""A user's program, run on each release: ``program.py HOST:PORT PICKLE``.

It makes every kind of call, and pickles one of everything that it sent and got.
"""

import pickle
import sys
from pathlib import Path

import mcnoma
import mcnoma_client
from mcnoma import Allocation, InvalidInputError, Options, Problem, check
from mcnoma_client import Client, FairnessTracker, Tls, problems_from_sionna
from mcnoma_service import allocate

problem = Problem([[10], [1]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
kept = {"source": mcnoma.__file__, "problem": problem, "options": Options("oma", seed=3)}
with Client(sys.argv[1]) as client, client.allocate_stream() as stream:
    kept["results"] = [client.allocate(problem), stream.allocate(problem)]
    kept["results"] += client.allocate_batch([problem, problem.replace(min_rate=[1, 1])])
    kept["audit"] = client.audit(problem, Allocation([[0]], [[4]]))
    try:
        client.allocate(problem.replace(min_rate=[1, 1]), Options("polyblock"))
    except InvalidInputError as error:
        kept["error"] = error
kept["report"] = check(problem, kept["results"][0].allocation)
kept["others"] = FairnessTracker(2), Tls("ca.pem"), Client, problems_from_sionna, allocate
if hasattr(mcnoma, "McsTable"):
    from mcnoma_client import OuterLoop

    table = mcnoma.McsTable(spectral_efficiency=[1], required_sinr_db=[0])
    real = problem.replace(mcs_table=table, evm=0.01, weights=[1, 3], max_scheduled_users=2)
    with Client(sys.argv[1]) as client:
        kept["real_link"] = real, client.allocate(real), OuterLoop(2)
if hasattr(mcnoma_client, "emulate"):
    small = {"slots": 12, "cells": 2, "cell": {"users": 3, "subcarriers": 8}}
    with Client(sys.argv[1]) as client:
        runs = mcnoma_client.emulate("nr-macro", only=["noma", "classic"], client=client, **small)
    kept["emulation"] = runs, dict(runs)
Path(sys.argv[2]).write_bytes(pickle.dumps(kept))
