"""One module or folder for each ``Method``, named after it.

Each has ``solve(problem, options, stop) -> Solution``, and a row in ``registry.REACH``.
"""
