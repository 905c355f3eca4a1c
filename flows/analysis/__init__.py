"""The commands that analyse a recording in one process: `coprime` and `doa`."""
