"""An iiod server with a Pluto behind it, for libiio's network backend."""

import re

import numpy as np

from tests.standins.serving import Air, Server

SERIAL = "104473aa"
_OVERFLOW = 4
_QUEUED_BUFFERS = 3


def _channel(name, kind, *attributes, element=""):
    inside = element + "".join(f'<attribute name="{attribute}"/>' for attribute in attributes)
    return f'<channel id="{name}" type="{kind}">{inside}</channel>'


def _sampled(kind, *attributes):
    element = '<scan-element index="{}" format="le:S12/16&gt;&gt;0"/>'
    return "".join(_channel(f"voltage{n}", kind, *attributes, element=element.format(n)) for n in (0, 1))


_DOCTYPE = """<!DOCTYPE context [
<!ELEMENT context ANY><!ELEMENT context-attribute EMPTY><!ELEMENT device ANY><!ELEMENT channel ANY>
<!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY><!ELEMENT scan-element EMPTY>
<!ATTLIST context name CDATA #REQUIRED><!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED><!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>]>"""
_CONTEXT = (
    f'<?xml version="1.0"?>{_DOCTYPE}<context name="local"><context-attribute name="hw_serial" value="{SERIAL}"/>'
    '<device id="phy" name="ad9361-phy">'
    + _channel("voltage0", "input", "sampling_frequency", "rf_bandwidth", "gain_control_mode", "hardwaregain")
    + _channel("out", "input", "voltage_filter_fir_en")
    + _channel("altvoltage0", "output", "frequency")
    + "".join(f'<attribute name="{name}"/>' for name in ("filter_fir_config", "rx_path_rates", "tx_path_rates"))
    + '</device><device id="adc" name="cf-ad9361-lpc">'
    + _sampled("input", "sampling_frequency", "sampling_frequency_available")
    + '<debug-attribute name="direct_reg_access"/></device>'
    + f'<device id="dac" name="cf-ad9361-dds-core-lpc">{_sampled("output")}</device></context>'
).encode()


class PlutoServer(Server):
    """Starts as other software leaves a Pluto: automatic gain, a narrow analogue filter, the FPGA dividing by 8.

    Faults: "overflow", "short", "stall" and "unplug".
    """

    def __init__(self, tones_hz, fault="", widest_hz=56_000_000):
        self._tones_hz, self._fault, self._widest_hz = tones_hz, fault, widest_hz
        self._unplugged, self._divided, self._status = False, True, 0
        self.values = {
            "sampling_frequency": "30720000",
            "rf_bandwidth": "200000",
            "gain_control_mode": "slow_attack",
            "hardwaregain": "73",
            "frequency": "2400000000",
            "voltage_filter_fir_en": "0",
            "filter_fir_config": "",
        }

    @property
    def keys(self):
        """The rig's keys that lead here."""
        return {"driver": "pluto", "uri": f"ip:127.0.0.1:{self.port}"}

    def talk(self, link):
        lines, buffers = link.makefile("rb"), None
        for line in lines:
            if self._unplugged or self.stopped.is_set():
                return
            match line.decode().split():
                case []:
                    continue
                case ["EXIT"]:
                    return
                case ["PRINT"]:
                    reply = b"%d\n%s\n" % (len(_CONTEXT), _CONTEXT)
                case ["VERSION"]:
                    reply = b"0.24.standin\n"
                case ["READ", device, *_, name]:
                    value = str(self._read(device, name)).encode() + b"\0"
                    reply = b"%d\n%s\n" % (len(value), value)
                case ["WRITE", device, *_, name, size]:
                    taken = self._write(device, name, lines.read(int(size)).rstrip(b"\0").decode())
                    reply = b"%d\n" % (int(size) if taken else -22)
                case ["OPEN", _, size, _]:
                    buffers, reply = self._buffers(int(size)), b"0\n"
                    self._status |= _OVERFLOW  # samples had nowhere to go until now
                case ["READBUF", _, size]:
                    data = next(buffers)
                    reply = b"%d\n00000003\n%s%s" % (len(data), data, b"0\n" if len(data) < int(size) else b"")
                case ["TIMEOUT" | "SET" | "CLOSE", *_]:
                    reply = b"0\n"
                case _:
                    reply = b"-22\n"
            if self._unplugged:
                return
            link.sendall(reply)

    @property
    def _rate_hz(self):
        return int(float(self.values["sampling_frequency"]))

    def _fir(self):
        """Return the decimation, and the number of receive taps that are not zero."""
        if self.values["voltage_filter_fir_en"] != "1":
            return 1, 0
        config = self.values["filter_fir_config"]
        taps = re.findall(r"^-?\d+,(-?\d+)$", config, re.MULTILINE)
        return int(re.search(r"DEC (\d)", config)[1]), sum(tap != "0" for tap in taps)

    def _read(self, device, name):
        rate_hz, before_fir_hz = self._rate_hz, self._rate_hz * self._fir()[0]
        match name:
            case "direct_reg_access":
                return hex(self._status)
            case "sampling_frequency":
                return rate_hz // 8 if device == "adc" and self._divided else rate_hz - 1  # as the real one rounds
            case "sampling_frequency_available":
                return f"{rate_hz} {rate_hz // 8}"
            case "rx_path_rates" | "tx_path_rates":
                names = "ADC R2 R1 RF RXSAMP" if name[0] == "r" else "DAC T2 T1 TF TXSAMP"
                rates_hz = [12 * before_fir_hz, 4 * before_fir_hz, 2 * before_fir_hz, before_fir_hz, rate_hz]
                return " ".join(["BBPLL:983040000", *map("{}:{}".format, names.split(), rates_hz)])
        return self.values[name]

    def _write(self, device, name, value):
        """Return whether the value is taken."""
        match name:
            case "direct_reg_access":
                address, *bits = (int(word, 0) for word in value.split())
                self._status &= ~sum(bits)
                return address == 0x80000088
            case "sampling_frequency" if device == "adc":
                self._divided = int(value) < self._rate_hz
                return True
            case "sampling_frequency" if float(value) * self._fir()[0] < 25e6 / 12:
                return False
            case "frequency" if not 325e6 <= int(value) <= 3.8e9:
                return False
            case "filter_fir_config" if value.count(",") % 16:
                return False
            case "rf_bandwidth":
                value = str(min(int(value), self._widest_hz))
        self.values[name] = value
        return True

    def _buffers(self, size):
        decimation, taps = self._fir()
        rate_hz = self._rate_hz / (8 if self._divided else 1)
        digital_hz = rate_hz * (0.85 * decimation if taps == 1 and not self._divided else 1)
        gain_db = float(self.values["hardwaregain"]) if self.values["gain_control_mode"] == "manual" else 73
        width_hz = min(digital_hz, int(self.values["rf_bandwidth"]))
        air = Air(self._tones_hz, rate_hz, int(self.values["frequency"]), width_hz, 0.2 * 10 ** (gain_db / 20 - 1.5))

        def take(count):
            return np.clip(np.rint(2048 * air.take(count)), -2048, 2047).astype("<i2").tobytes()

        while True:
            fault = self._fault if air.fault_is_due else ""
            if fault in ("overflow", "short"):
                self._fault = ""
                if fault == "overflow":  # the flag goes up at once, but the gap lies behind the queued buffers
                    self._status |= _OVERFLOW
                yield from map(take, [size] * _QUEUED_BUFFERS if fault == "overflow" else [size // 2])
                air.taken += 1234
            if fault == "stall":
                self.stopped.wait()
            self._unplugged = fault == "unplug"
            yield take(size)
