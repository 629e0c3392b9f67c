"""Turns each operation on forms into the atoms that bound it best.

The proof rests on every file here, so each rewrite is one of three kinds:

- An identity, whose new weights are rounded a few times. `kernel.Linear` allows for that. A weight
  never underflows or overflows, and exponents are only combined if the result is exact.
- An identity whose error is carried by a `kernel.Interval`, by a table's entries, or by the
  overlap of a jump's pieces.
- A convex quadratic form replaced by squares that are never above it, where that only relaxes.
"""
