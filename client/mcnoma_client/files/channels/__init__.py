"""The reader of channel files.

Every row and column is accounted for: it is channel data, or a label that is reported, or the read
stops with a message that names it and the flag that settles it.

``read`` picks the format. Named arrays (``numpy_files``, ``matlab``, ``hdf5``, ``octave`` and
``pasted``) go through ``arrays``. Rows of cells (``delimited``, ``sheets``) go through ``layout``,
``rows`` and ``columns`` to ``tables``, and a log on to ``logs``, which ``slots`` and ``dates`` put
in order. ``axes`` and ``values`` then make power gains of either.
"""
