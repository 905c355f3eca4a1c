"""GNU Radio as an rtl_tcp client. Prints its strongest peak every 40 ms, and retunes on each line of its input.

/usr/bin/python3 osmosdr_client.py PORT FREQUENCY_HZ
"""

import sys

import numpy as np
import osmosdr
from gnuradio import gr

RATE_HZ, SIZE = 250_000, 10_000


class Peaks(gr.sync_block):
    def __init__(self):
        super().__init__("peaks", [np.complex64], None)
        self.set_output_multiple(SIZE // 4)
        self.held = np.zeros(0, np.complex64)

    def work(self, inputs, _):
        self.held = np.concatenate([self.held, inputs[0]])
        while len(self.held) >= SIZE:
            power, self.held = np.abs(np.fft.fft(self.held[:SIZE] * np.hanning(SIZE))) ** 2, self.held[SIZE:]
            if power.max() > 100 * np.median(power):
                print(np.fft.fftfreq(SIZE, 1 / RATE_HZ)[power.argmax()], flush=True)
        return len(inputs[0])


graph, radio, peaks = gr.top_block(), osmosdr.source(f"rtl_tcp=127.0.0.1:{sys.argv[1]}"), Peaks()
radio.set_sample_rate(RATE_HZ)
radio.set_center_freq(float(sys.argv[2]))
graph.connect(radio, peaks)
graph.start()
for line in sys.stdin:
    radio.set_center_freq(float(line))
graph.stop()
