"""Every kind of `[[receiver]]`. A new driver joins this union."""

from flows.rig.receivers import FileReceiver, SimulatedReceiver

AnyReceiver = SimulatedReceiver | FileReceiver
