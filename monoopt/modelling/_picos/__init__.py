"""Models written in PICOS, which only reformulates them: it does not solve.

Proofs rest on `source`, which builds the conic form and checks designs, and on `rewrite`, which
replaces what PICOS would reformulate inexactly. `pickling` lets a model go to another process.
"""
