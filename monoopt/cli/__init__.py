"""The `monoopt` command.

`_app` picks a command and reports errors, `options` has the shared flags, and each other public
file is a command. They only call the library, so no proof rests on them.
"""

from monoopt.cli._app import main

__all__ = ["main"]
