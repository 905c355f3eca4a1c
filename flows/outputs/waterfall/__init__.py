"""The unfolded band's spectrogram history in bounded memory, and images of any part of it for the page and the plot."""
