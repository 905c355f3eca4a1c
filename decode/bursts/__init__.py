"""Transmissions from the receivers' spectrograms, in three steps.

    detect/     in one receiver, the cells that stand over a tracked noise floor
    resolve/    across the rig, which fold of the band that is, and the odds of it
    describe/   one centre, width, level and pair of edges for each transmission

`cancellation` runs them on a block of time, the strongest signal first, and `unfolder` on a stream of frames.
"""
