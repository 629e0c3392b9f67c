"""The driver, and the algorithms that it advances.

`driver.search` has `prepare` turn the user's problem into a checked maximisation, makes a `Run`,
and advances one algorithm: `brb`, `polyblock`, `cuts`, `formula` or a plugin's.

Every proof rests on these files:

- `run` accepts a point only if it is feasible, and keeps the bound of all that was dropped;
- `forms` bounds the objective on a box;
- `oracle` says what the normal set's answers imply;
- `prepare` and `mirror` restate the problem;
- `rays` gives the points outside a set at which polyblock cuts;
- `driver` sets the status, with `zero` where only a formula's rounding is left of the gap.

Each algorithm's package names its own. `checks` look for broken assumptions, and `ambient` carries
the time limit and the reasons for a stall.
"""
