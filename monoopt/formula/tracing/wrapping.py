"""A user's monotonic function of one argument, as an operation in a formula."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from monoopt.errors import InputError
from monoopt.formula.watching import observed

Curvature: TypeAlias = Literal["convex", "concave"] | None
_SIGNS = {"convex": 1.0, "concave": -1.0, None: 0.0}  # Of the second derivative.
# Tuning: a fall, or a bend the wrong way, by less than this share of the values is put down to
# rounding. A fall is levelled, and the planes are moved by a bend.
_LARGEST_DIP = 1e-9


@attrs.frozen(eq=False)
class _Monotonic:
    function: Callable[[Any], Any]
    trend: float
    curvature: Curvature = None

    def __call__(self, x: Any) -> Any:
        from monoopt.formula.tracing import arrays  # `import monoopt` must not load the kernel.

        if arrays.is_traced(x):
            return arrays.each(self._trace, x)
        # The function's own comparisons are not the constraint's.
        return observed(None, self._values, np.asarray(x, dtype=np.float64))[()]

    def _trace(self, x: Any) -> Any:
        from monoopt.formula.forms import LinearForm, atom
        from monoopt.formula.graph import current, refuse
        from monoopt.formula.loading import kernel
        from monoopt.formula.tracing.terms import Term

        form = x.form if isinstance(x, Term) else LinearForm(float(x))
        if not form.weights:
            return Term(LinearForm(float(self(form.constant))))
        is_boxed = all(np.isfinite(v.high - v.low) for v in current().variables)
        if is_boxed and not np.isfinite(form.limits()).all():
            refuse("the argument of a wrapped function has no finite limits; clip it")
        current().hides_nan = True
        curvature = self.trend * _SIGNS[self.curvature]
        return Term(atom(kernel.Monotone, form.node(), self._rising, curvature) * self.trend)

    def _values(self, points: Any) -> Any:
        try:
            values = np.asarray(self.function(points.copy()), dtype=np.float64)
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape != points.shape:  # It takes one number at a time.
            each = [self.function(x) for x in points.ravel().tolist()]
            values = np.array(each, dtype=np.float64).reshape(points.shape)
        return values

    def _rising(self, points: list[float]) -> list[float]:
        """The values at rising points, times the trend. They are checked to rise too."""
        with np.errstate(all="ignore"):  # Without limits, samples lie far out.
            values = self.trend * observed(None, self._values, np.array(points))
        field = "increasing" if self.trend > 0 else "decreasing"
        if np.isnan(values).any():
            where = points[int(np.argmax(np.isnan(values)))]
            raise InputError(field, f"the function is NaN at {where}; clip its argument")
        highest = np.maximum.accumulate(values)
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        if (fell := values < highest - _LARGEST_DIP * size).any():
            i = int(np.argmax(fell))
            raise InputError(
                field,
                f"the function is not {field}: it gives {self.trend * values[i - 1]} at "
                f"{points[i - 1]} but {self.trend * values[i]} at {points[i]}; write it as a sum "
                "of an increasing and a decreasing part",
            )
        if self.curvature is not None:
            self._check_curvature(np.array(points), self.trend * highest, size)
        rising: list[float] = highest.tolist()
        return rising

    def _check_curvature(self, x: Any, y: Any, size: float) -> None:
        """Raise if a value is on the wrong side of the chord between its neighbours."""
        with np.errstate(all="ignore"):
            chords = y[:-2] + (y[2:] - y[:-2]) * ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))
            is_wrong = _SIGNS[self.curvature] * (y[1:-1] - chords) > _LARGEST_DIP * size
        if is_wrong.any():
            i = int(np.argmax(is_wrong))
            raise InputError(
                "curvature",
                f"the function is not {self.curvature}: it gives {y[i + 1]} at {x[i + 1]}, but its "
                f"chord from {x[i]} to {x[i + 2]} gives {chords[i]}; leave out curvature=",
            )


def _wrap(
    function: Callable[[Any], Any], trend: float, curvature: Curvature
) -> Callable[[Any], Any]:
    if not callable(function):
        raise InputError("function", f"got {function!r}; give a function of one argument")
    if not (curvature is None or (isinstance(curvature, str) and curvature in _SIGNS)):
        raise InputError("curvature", f'got {curvature!r}; give "convex", "concave" or None')
    return _Monotonic(function, trend, curvature)


def increasing(
    function: Callable[[Any], Any], *, curvature: Curvature = None
) -> Callable[[Any], Any]:
    """Let formulas use a function of one argument that never falls, such as a measured curve.

    The function is only ever called with numbers, so it may be anything: a table, a step or a
    solver. The result applies it to each element, inside a formula or outside. The bound is only
    true if the function is increasing; if samples show otherwise, `InputError` is raised.

    Args:
        function: Takes an array, or one number at a time.
        curvature: `"convex"` or `"concave"`, if the function is that wherever its argument can be.
            Gaps then close far sooner. It is checked on the same samples.
    """
    return _wrap(function, 1.0, curvature)


def decreasing(
    function: Callable[[Any], Any], *, curvature: Curvature = None
) -> Callable[[Any], Any]:
    """As `increasing`, for a function that never rises."""
    return _wrap(function, -1.0, curvature)
