"""Models written in CVXPY, which only compiles them: it neither solves nor stores.

`source` is the entry. Proofs rest on all files here: `approximations` refuses and `rewrite`
replaces what CVXPY would compile inexactly, `compiled` reads its conic data, and `evaluate` checks
designs.
"""
