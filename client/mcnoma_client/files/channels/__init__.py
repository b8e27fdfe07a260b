"""The reader of channel files.

Every row and column is accounted for: it is channel data, or a label that is reported, or the read
stops with a ``Doubt``. ``advice`` tries each way out of that on the file, and offers what works.

``read`` picks the format. Named arrays (``numpy_files``, ``matlab``, ``hdf5``, ``octave`` and
``pasted``) go through ``arrays``. Rows of cells (``delimited``, ``sheets``) become a ``table`` in
``layout``. ``keys`` and ``columns`` find the columns' roles from what they hold, and ``names`` only
breaks ties. ``tables`` reads a matrix, and hands a log to ``logs``, which ``slots`` puts in order
and ``mixtures`` checks. ``axes`` and ``values`` then make power gains of either.
"""
