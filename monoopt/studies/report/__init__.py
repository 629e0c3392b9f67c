"""A stored sweep as rows, statistics, tables and MATLAB files. Nothing here changes a store.

`results` is the user's entry. `selection` picks points, `quantities` picks a number from a result,
`stored` reads it from every row, and `sample` holds those of the chosen points. Means and their
intervals come from `summary`, and outage probabilities from `sample`. `tables` and `matlab` only
format them, and `ownership` tells their files from a user's.
"""
