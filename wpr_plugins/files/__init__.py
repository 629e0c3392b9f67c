"""Reads relay networks from scenario files, and reports their designs.

`family` is what a scenario's `problem` names. `keys` lists the keys, and `network` builds a
`Network` from them, with channels from `links` and `placement`. `passivity` refuses channels that
can only be misread, and `report` writes the design as JSON and as text.

No proof rests on this package. Released scenarios must keep their random draws, so the streams in
`links` and `placement` never change.
"""

from wpr_plugins.files.family import RelayFamily
from wpr_plugins.files.network import read_network

__all__ = ["RelayFamily", "read_network"]
