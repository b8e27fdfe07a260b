"""The methods, one module each. Internal: use ``mcnoma_service.allocate``.

A method's module has ``solve(problem, options, stop) -> Solution``, and a row in ``registry``.
"""
