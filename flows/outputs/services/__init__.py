"""Outputs for other programs: ZeroMQ, MQTT and SigMF."""
