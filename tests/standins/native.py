"""Building the stand-ins that are written in C++, and the environments in which they are used."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

from radio.devices.soapy.binding import load_soapy
from radio.libraries import import_library
from radio.source import SourceError
from tests.needs import need


@functools.cache
def _folder():
    folder = Path(tempfile.mkdtemp(prefix="dealias-standins-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _built(name, header, package, *libraries):
    """Compile one stand-in into a folder of its own."""
    need(shutil.which("g++"), "g++")
    found = subprocess.run(["g++", "-xc++", "-M", "-"], input=f"#include <{header}>", capture_output=True, text=True)
    need(found.returncode == 0, package)
    output = _folder() / name / f"{name}.so"
    output.parent.mkdir()
    source = Path(__file__).with_name(f"{name}.cpp")
    subprocess.run(["g++", "-std=c++17", "-O1", "-shared", "-fPIC", source, "-o", output, *libraries], check=True)
    return output


def need_library(name):
    """Skip the test unless the drivers can load a vendor's Python module."""
    try:
        load_soapy() if name == "SoapySDR" else import_library(name, "see docs/hardware.md")
    except SourceError as error:
        need(False, f"{name}: {error}")


def _only_modules_in(folder):
    need_library("SoapySDR")
    # An empty root keeps the system's modules out; some of them search the network.
    (root := _folder() / "empty").mkdir(exist_ok=True)
    return {"SOAPY_SDR_ROOT": str(root), "SOAPY_SDR_PLUGIN_PATH": str(folder)}


def soapy_environment():
    """Variables under which SoapySDR has the stand-in drivers and no others."""
    return _only_modules_in(_built("soapy_module", "SoapySDR/Version.h", "libsoapysdr-dev", "-lSoapySDR").parent)


def soapy_rtlsdr_environment():
    """Variables under which SoapySDR has its real RTL-SDR module and no others."""
    modules = list(Path("/usr/lib").glob("*/SoapySDR/modules*/librtlsdrSupport.so"))
    need(modules, "soapysdr-module-rtlsdr")
    return _only_modules_in(modules[0])


def usb_environment(tones_hz=(), serials="00000001", fault=""):
    """Variables under which a new process finds stand-in dongles on USB."""
    return {
        "LD_PRELOAD": str(_built("libusb", "libusb-1.0/libusb.h", "libusb-1.0-0-dev")),
        "STANDIN_TONES_HZ": " ".join(map(str, tones_hz)),
        "STANDIN_SERIALS": serials,
        "STANDIN_FAULT": fault,
    }
