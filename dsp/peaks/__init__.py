"""One frame of samples to its peaks: where each lies, how sure that is, its level and its width."""
