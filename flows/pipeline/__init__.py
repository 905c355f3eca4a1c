"""From blocks of samples to output lines: the messages, and each step of the work."""
