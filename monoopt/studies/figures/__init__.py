"""Figures for a paper. They show the numbers of `report`, and no result rests on them.

`plots` and `convergence` choose what to show, and `files` saves it with a `seal`. Only `drawing`,
`marks` and `style` import Matplotlib, which is optional, so the others import them late.
"""
