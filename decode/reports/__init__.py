"""What is made of finished bursts: transmitters, series of repeats, spectra and scores."""
