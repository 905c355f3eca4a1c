"""The wiring: rig files, processes, messages, outputs and the command line.

Programs use it through the `dealias` command and its output lines, so it exports nothing.
"""

__all__: list[str] = []
