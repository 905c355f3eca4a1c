"""What a run needs besides its pipeline: its health, log, signals, systemd and a kept calibration."""
