"""Finding SoapySDR's Python binding, which comes from the system and not from PyPI."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any

from radio.libraries import import_library
from radio.source import SourceError

_PYTHON = "python{}.{}".format(*sys.version_info)
SYSTEM_FOLDERS = [
    "/usr/lib/python3/dist-packages",
    *(f"/usr/local/lib/{_PYTHON}/{kind}-packages" for kind in ("dist", "site")),
    *(f"{prefix}/{_PYTHON}/site-packages" for prefix in ("/usr/lib", "/usr/lib64", "/opt/homebrew/lib")),
]
_MODULES = "_SoapySDR", "SoapySDR"
_INSTALL = (
    "install it from the system: `apt install --no-install-recommends python3-soapysdr` and your radio's module, "
    "such as soapysdr-module-hackrf; or put the folder with SoapySDR.py in PYTHONPATH"
)


def load_soapy() -> Any:
    """Import SoapySDR, from the system's folders if a virtual environment hides it."""
    if "SoapySDR" not in sys.modules and importlib.util.find_spec("SoapySDR") is None:
        _load_from_system()
    return import_library("SoapySDR", _INSTALL)


def _load_from_system() -> None:
    """Load just the binding's two modules from a system folder.

    Putting that folder on `sys.path` would let the system's other packages into the virtual environment.
    """
    folders = [folder for folder in SYSTEM_FOLDERS if Path(folder, "SoapySDR.py").is_file()]
    for folder in folders:
        specs = [spec for name in _MODULES if (spec := importlib.machinery.PathFinder.find_spec(name, [folder]))]
        if len(specs) < len(_MODULES):
            continue
        try:
            for spec in specs:
                sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
                if spec.loader:
                    spec.loader.exec_module(module)
        except (ImportError, AttributeError, OSError) as error:
            for name in _MODULES:
                sys.modules.pop(name, None)
            raise SourceError(f"cannot load the SoapySDR in {folder} ({error}); {_INSTALL}") from None
        return
    if folders:
        raise SourceError(
            f"the SoapySDR in {folders[0]} was built for another Python than this {_PYTHON}; "
            "make the virtual environment with the system's own: `/usr/bin/python3 -m venv`"
        )
