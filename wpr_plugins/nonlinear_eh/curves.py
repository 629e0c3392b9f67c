"""The curves that scenarios can name: the logistic model and measured tables."""

from functools import lru_cache

import attrs

from monoopt.plugins import hookimpl
from monoopt.scenario import PerPower, Power
from wpr_plugins.hookspecs import HarvesterModel
from wpr_plugins.model.harvesters import FitError, LogisticHarvester
from wpr_plugins.model.table import TableHarvester
from wpr_plugins.nonlinear_eh.table_keys import TableKeys


@attrs.frozen
class _LogisticKeys:
    saturation: Power
    steepness: PerPower
    midpoint: Power

    def logistic(self) -> LogisticHarvester:
        return LogisticHarvester(self.saturation, self.steepness, self.midpoint)


@attrs.frozen(eq=False)
class _FitKeys(TableKeys):
    error: FitError = "absolute"
    keep_fit: bool = False

    def fit(self) -> LogisticHarvester:
        table = self.table()
        readings = tuple(table.input_power), tuple(table.output_power), tuple(table.places or ())
        return _fit(
            *readings,
            self.sensitivity,
            self.saturation,
            self.average_repeats,
            self.error,
            self.keep_fit,
        )


@lru_cache(maxsize=16)
def _fit(
    inputs: tuple[float, ...],
    outputs: tuple[float, ...],
    places: tuple[str, ...],
    sensitivity: float | None,
    saturation: float | None,
    average_repeats: bool,
    error: FitError,
    keep_fit: bool,
) -> LogisticHarvester:
    """Fit a table. This is cached, since a sweep reads the same table at every solve."""
    table = TableHarvester(
        inputs,
        outputs,
        sensitivity=sensitivity,
        saturation=saturation,
        average_repeats=average_repeats,
        places=places,
    )
    return LogisticHarvester.fit(table, error=error, keep_fit=keep_fit)


@hookimpl
def monoopt_harvesters() -> list[HarvesterModel]:
    """Return the logistic model, the measured table, and the logistic fit to a table."""
    return [
        HarvesterModel(
            name="logistic",
            summary="A logistic curve, by its saturation, steepness and midpoint",
            keys=_LogisticKeys,
            build=_LogisticKeys.logistic,
        ),
        HarvesterModel(
            name="table",
            summary="Straight lines between measured points",
            keys=TableKeys,
            build=TableKeys.table,
        ),
        HarvesterModel(
            name="logistic-fit",
            summary="The logistic curve nearest to measured points",
            keys=_FitKeys,
            build=_FitKeys.fit,
        ),
    ]
