"""What a rig that is left running needs besides its pipeline: systemd, a kept calibration and its state of health."""
