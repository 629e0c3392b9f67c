"""`monoopt plot-harvester`."""

from pathlib import Path
from typing import Annotated

import typer

from monoopt import InputError
from monoopt.cli import options
from wpr_plugins.files import read_network
from wpr_plugins.model.measurements import without_measurement_checks
from wpr_plugins.model.network import per_relay
from wpr_plugins.nonlinear_eh.plot import plot_harvester


def plot(
    file: options.ScenarioFile,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The figure: .pdf, .png, .svg or .eps.")
    ] = Path("harvester.pdf"),
    relay: Annotated[
        int | None, typer.Option(metavar="N", help="Whose harvester, if each relay has its own.")
    ] = None,
    assignments: options.Assignments = None,
    draw: options.Draw = 0,
    seed: options.Seed = None,
    plugins: options.PluginFiles = None,
    force: options.Force = False,
) -> None:
    """Draw a scenario's measured harvester, its fits, and the powers that the relays receive."""
    scenario = options.load_scenario(file, assignments).with_draw(draw, seed)
    with (
        without_measurement_checks()
    ):  # The picture is what shows why a fit or its readings are refused.
        network = read_network(scenario, options.load_registry(plugins))
    curves, received = per_relay(network).harvesters, network.most_received
    if relay is None and len(set(map(id, curves))) == 1:
        plot_harvester(curves[0], out, received=received, force=force)
    elif relay is not None and 1 <= relay <= network.relays:
        plot_harvester(curves[relay - 1], out, received=received[relay - 1 : relay], force=force)
    else:
        reason = f"give the relay whose harvester to draw, from 1 to {network.relays}"
        raise InputError("--relay", reason)
    print(f"wrote {out}")
