"""The outputs of a run that are made of its samples: cuts, their decoder, and the virtual radio."""

import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from flows.errors import BadInputError
from flows.outputs.cuts.decoder import Decoder, decoder_program
from flows.outputs.cuts.folder import Folder
from flows.outputs.cuts.saver import CutSaver
from flows.outputs.run_outputs import Outputs, cuts_folder, rtl_tcp_address
from flows.pipeline.cuts.copies import Rereader
from flows.rig.setup import Setup
from flows.runtime.daemon.run_status import RunStatus
from flows.runtime.listening.live import check_unbroken
from flows.runtime.listening.server import VirtualRadio
from flows.runtime.listening.stream_source import StreamSource
from flows.runtime.network.cut_traffic import LiveSupplier
from flows.runtime.network.endpoints import parse_address
from flows.runtime.processes.process_plan import Roles
from radio.devices.program import Program


@dataclass(frozen=True)
class SampleOutputs:
    """What a run is asked for: the folder of `-F iq`, the `--decoder`, and the address of `-F rtl_tcp`."""

    folder: Path | None
    decoder: Program | None
    address: tuple[str, int] | None

    @classmethod
    def asked(cls, setup: Setup, specs: Sequence[str], decoder: tuple[str, ...]) -> Self:
        """Check the options, before anything is started."""
        if text := rtl_tcp_address(specs):
            check_unbroken(setup, "-F rtl_tcp")
        try:
            address = parse_address(text) if text else None
        except ValueError as error:
            raise BadInputError(f"-F rtl_tcp: {error}") from None
        return cls(cuts_folder(specs), decoder_program(decoder) if decoder else None, address)

    @property
    def has_cuts(self) -> bool:
        return bool(self.folder or self.decoder)

    def roles(self, setup: Setup, roles: Roles) -> Roles:
        """Return the roles with captures that keep their samples, if those are wanted."""
        if not (self.has_cuts or self.address):
            return roles
        if roles.identity and not setup.rig.network.cuts:
            raise BadInputError(
                "across hosts, -F iq, -F rtl_tcp and --decoder need "
                '[network] cuts = "tcp://HOST:PORT" in the rig file of every host'
            )
        return replace(roles, cuts=setup.live, streams=bool(self.address))

    def open_folder(self, setup: Setup, exits: ExitStack) -> Folder | None:
        """Return the folder for the cuts, which is temporary if only the decoder wants them."""
        if not self.has_cuts:
            return None
        path = self.folder or Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="dealias-")))
        return Folder(path, 1e6 * setup.rig.cuts.folder_mb, keeps=bool(self.folder))

    def open(
        self,
        status: RunStatus,
        outputs: Outputs,
        folder: Folder | None,
        duration_s: float | None,
        stop: threading.Event,
        exits: ExitStack,
    ) -> None:
        """Add these outputs to a run's outputs and status, once its processes have been started."""
        setup, warn = status.health.setup, status.health.bursts.warn
        supplier = None
        if setup.live and (folder or self.address):
            endpoint = status.supervisor.children[0].job.endpoints.cuts
            supplier = exits.enter_context(closing(LiveSupplier(setup, endpoint)))
        if self.address:
            radio = exits.enter_context(
                closing(VirtualRadio(self.address, StreamSource(setup, supplier, duration_s), stop))
            )
            exits.push(lambda error, *_: None if error else radio.play_out())  # only if the run ends without error
            status.radio = radio
            outputs.frames.insert(0, radio)
            outputs.surveys.append(radio)
        if self.decoder:
            decoder = Decoder(self.decoder, outputs.messages, warn, stop, live=setup.live)
            status.decoder = exits.enter_context(closing(decoder))
        if folder:
            status.cuts = CutSaver(setup, folder, supplier or Rereader(setup), warn, status.decoder)
            outputs.surveys.append(exits.enter_context(closing(status.cuts)))
