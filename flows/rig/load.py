"""Reading a rig file."""

import tomllib
from pathlib import Path

from msgspec.structs import replace

from flows.errors import BadInputError
from flows.rig.pipe_receiver import PipeReceiver
from flows.rig.schema import VERSION, AnyReceiver, Rig
from flows.rig.setup import Setup
from flows.rig.setup_builder import set_up
from flows.validation import check_unicode, validate
from radio.devices.pipe import STDIN
from radio.messages import as_rig_key, worded
from radio.text import decode_text

MAX_RIG_BYTES = 1 << 22


def load_rig(path: Path) -> Rig:
    """Read and check a rig file in any usual encoding. Paths in it are relative to its own folder."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_RIG_BYTES + 1)
        if len(data) > MAX_RIG_BYTES:
            raise ValueError("over 4 MiB, so not a rig file; to decode a recording use `dealias replay`")
        document = tomllib.loads(decode_text(data))
        if isinstance(version := document.get("version"), int) and version != VERSION:
            raise ValueError(f"its version is {version}, and this dealias reads version {VERSION}; upgrade dealias")
        rig = _with_paths_from(validate(document, Rig), path.parent)
    except OSError as error:
        raise BadInputError(f"cannot read the rig file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(
            f'{path} is not valid TOML: {error}. A value with a unit needs quotes, like "2.4 MHz"'
        ) from None
    except ValueError as error:
        raise BadInputError(f"{path}: {error}") from None
    if not rig.receivers:
        raise BadInputError(f"{path} lists no receiver; add a [[receiver]] table for each")
    return rig


def _with_paths_from(rig: Rig, folder: Path) -> Rig:
    """Return the rig with its relative paths, and its commands' working directory, based on a folder."""

    def from_folder(name: str) -> str:
        return check_unicode(str(folder / Path(name).expanduser()))

    def with_paths(receiver: AnyReceiver) -> AnyReceiver:
        if isinstance(receiver, PipeReceiver):
            if receiver.started_from is not None:
                raise ValueError("unknown key 'started_from'; a command runs in the rig file's folder")
            if receiver.command is not None:
                return replace(receiver, started_from=check_unicode(str(folder.absolute())))
        name = getattr(receiver, "path", None)
        return receiver if name is None or name == STDIN else replace(receiver, path=from_folder(name))

    receivers = tuple(map(with_paths, rig.receivers))
    network = replace(rig.network, keys=rig.network.keys and from_folder(rig.network.keys))
    return replace(rig, receivers=receivers, network=network)


def load_setup(path: Path, workers: int | None = None, average_s: float | None = None) -> Setup:
    """Read a rig file and fill in its blanks; `workers` and `average_s` override the file's."""
    rig = load_rig(path)
    rig = replace(rig, workers=workers or rig.workers, average_s=average_s or rig.average_s)
    try:
        return set_up(rig, spelling=as_rig_key)
    except BadInputError as error:
        raise BadInputError(f"{path}: {worded(error, as_rig_key)}") from None
