"""The only code that knows SimPy.

Taps on a resource append raw rows to a ledger. In batches, and before every read, a kernel turns
the rows into waits and levels, which go into the monitors of a sheet.
"""
