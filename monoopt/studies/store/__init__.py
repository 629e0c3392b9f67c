"""The SQLite file that holds a sweep's rows, from which all its other files are derived.

`records` has the types, and `store` reads and writes them. That no row is lost or garbled in
silence rests on the transactions of `store`, on `locks`, and on the checks of `damage`.
"""
