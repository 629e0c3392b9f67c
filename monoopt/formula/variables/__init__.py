"""Variables with a name, a shape and a kind, as a thin layer over the flat vector.

`kinds` says how each is made of real entries, and `named` lays them out one after another. Each
function gets those that its `parameters` name, and integers come to it as `wholes`.

The proof rests on `kinds` and `named`, whose box must reach every value of every variable.
"""
