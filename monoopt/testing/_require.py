"""How checks fail."""


def require(condition: object, fault: str) -> None:
    """Like `assert`, but it also holds under `python -O`."""
    __tracebackhide__ = True
    if not condition:
        raise AssertionError(fault)
