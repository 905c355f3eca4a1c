"""The wiring: rig files, processes, messages, outputs and the command line."""
