"""Rig files: what they may hold, how they are read, and the plan that is made of one."""
