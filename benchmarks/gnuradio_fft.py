"""The rival: GNU Radio reads a file, takes windowed FFTs and squares their magnitudes, and no more.

Run with the Python that has GNU Radio, as: gnuradio_fft.py FILE POINTS. Prints the CPU seconds, set-up left out.
"""

import sys
import time

from gnuradio import blocks, fft, gr

path, points = sys.argv[1], int(sys.argv[2])
graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex * points, path),
    fft.fft_vcc(points, True, fft.window.hann(points)),
    blocks.complex_to_mag_squared(points),
    blocks.null_sink(gr.sizeof_float * points),
)
began_s = time.process_time()
graph.run()
print(time.process_time() - began_s)
