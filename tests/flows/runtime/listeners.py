"""A bare rtl_tcp client, and a pager's bits."""

import socket
import struct
import time

import numpy as np

CENTER, RATE, GAIN = 1, 2, 4


def port_of(watch):
    return int(watch.logged(r"serving rtl_tcp at \S+:(\d+)")[1])


class Listener:
    def __init__(self, port, frequency_hz=None, rate_hz=250_000):
        self.link, self.rate_hz = socket.create_connection(("127.0.0.1", port), timeout=60), rate_hz
        self.greeting = self.link.recv(12, socket.MSG_WAITALL)
        if frequency_hz is not None:
            self.send(RATE, rate_hz)
            self.send(CENTER, frequency_hz)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def send(self, code, value):
        self.link.sendall(struct.pack(">BI", code, round(value)))

    def read(self, duration_s):
        """Return so many samples, or fewer if the server hangs up."""
        data, size = b"", 2 * round(duration_s * self.rate_hz)
        while len(data) < size and (more := self.link.recv(size - len(data))):
            data += more
        return ((np.frombuffer(data, np.uint8) - 127.5) / 127.5).view(complex)

    def skip(self, duration_s):
        """Read and discard for so long by the clock."""
        stop_s = time.monotonic() + duration_s
        while time.monotonic() < stop_s and self.link.recv(1 << 20):
            pass

    def wait_for(self, offset_hz, timeout_s=60):
        """Read until a tone is there, and return how long that took."""
        start_s = time.monotonic()
        while not has_tone(self.read(0.02), self.rate_hz, offset_hz):
            assert time.monotonic() < start_s + timeout_s, f"no tone at {offset_hz} Hz"
        return time.monotonic() - start_s


def has_tone(samples, rate_hz, offset_hz):
    """Whether the highest peak is at an offset, and 20 dB over the median."""
    power = np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    found_hz = np.fft.fftfreq(len(samples), 1 / rate_hz)[power.argmax()]
    return abs(found_hz - offset_hz) < 2 * rate_hz / len(samples) + 50 and power.max() > 100 * np.median(power)


def pocsag_bits(address, text):
    """One alphanumeric page, as ITU-R M.584 has it. A 1 is the lower frequency, so each bit is inverted."""

    def codeword(data):
        remainder = data << 10
        for place in range(30, 9, -1):
            remainder ^= (0x769 << place - 10) * (remainder >> place & 1)
        word = data << 10 | remainder
        return word << 1 | word.bit_count() & 1

    letters = "".join(f"{ord(letter):07b}"[::-1] for letter in text)
    letters += "0" * (-len(letters) % 20)
    words = [0x7A89C197] * (2 * (address & 7)) + [codeword((address >> 3) << 2 | 3)]
    words += [codeword(1 << 20 | int(letters[at : at + 20], 2)) for at in range(0, len(letters), 20)]
    words = [0x7CD215D8, *words] + [0x7A89C197] * (16 - len(words))
    return ("10" * 288 + "".join(f"{word:032b}" for word in words)).translate(str.maketrans("01", "10"))
