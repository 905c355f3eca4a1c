"""The commands for the bench: checking a rig, and recording it. Each receiver is read by a process of its own."""
