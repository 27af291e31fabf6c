"""The command line: arguments in, one library call, output out.

Modules here import the library inside their functions, so that `squall --help` does not wait for it.
"""

from squall.cli.app import main

__all__ = ["main"]
