"""Unbroken streams for listeners: a live rig's, and the virtual radio that serves them over rtl_tcp."""
