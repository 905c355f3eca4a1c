"""The commands that run a rig."""

import sys

from flows.cli.options import Duration, Outputs, RigFile, Workers, command, optional, positive_time


@command
def demo(duration: Duration = "5s", workers: Workers = None, outputs: Outputs = None) -> None:
    """Run the whole pipeline on a simulated rig, and score it."""
    from flows.demo import Score, demo_rig
    from flows.rig.planning import make_plan
    from flows.session import run_plan

    plan = make_plan(demo_rig(workers))
    score = Score(list(plan.rig.setting.transmitters))
    run_plan(plan, outputs or [], optional("--duration", duration, positive_time), [score])
    print(score, file=sys.stderr)


@command
def run(rig: RigFile, duration: Duration = None, workers: Workers = None, outputs: Outputs = None) -> None:
    """Run every role of a rig on this host, until stopped."""
    from flows.rig.load import load_plan
    from flows.session import run_plan

    duration_s = optional("--duration", duration, positive_time)
    run_plan(load_plan(rig, workers), outputs or [], duration_s)


COMMANDS = demo, run
