"""Telling whether a draw or a seed changes what a family loads."""


def differ(one: object, other: object) -> bool:
    """Whether two instances of a family may differ."""
    import cloudpickle

    try:
        return bool(cloudpickle.dumps(one) != cloudpickle.dumps(other))
    except Exception:  # Instances need not pickle, and then there is no telling.
        return True
