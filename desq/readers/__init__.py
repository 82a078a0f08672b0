"""Other tools' output files, as streams of numbers.

A file passes through ``source`` (bytes), one of the ``formats`` (a ``FileTable`` of cells), and
``extraction`` (the cells asked for, turned into numbers by ``values``). ``series`` gathers those
into an array, and ``analysis`` into monitors. ``text`` finds the table in a file that people wrote.
"""
