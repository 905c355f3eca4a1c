"""The burst decoder: whole transmissions and their true frequencies, from the receivers' aliased spectrograms.

`Unfolder` cuts the stream of frames into blocks of about 100 ms. In each block, `cancellation.find_all` takes the
strongest signal through the steps below, cancels it, and repeats. A burst gets its frequency in this way:

detect/    history      `History.spectrogram`  one receiver's STFT power, in units of its noise `floor`
           cfar         `Detector`             a patch over the noise, whose frequency is known modulo one rate
resolve/   template     `template_of`          the signal's pattern in that receiver
           correlation  `match_of`             the pattern's likelihood at each shift in another receiver
           likelihood   `resolve`              the Nyquist zone that fits all the receivers best, and its odds
describe/  combining    `combiner_of`          the receivers' cells, combined at that true frequency
           region       `region_of`            the signal's band and time there, which `piece_of` puts in Hz and s
           carriers     `refined_by_tones`     a finer frequency for a narrow signal, from the frames' tones

`describe.tracking.Tracker` then joins the blocks' pieces into tracks, merges the parts of one transmission (`grouping`)
and drops `artefacts`. When a track ends, `describe.tracks.Track.center_hz` is the burst's frequency. Steady carriers
skip the search (`carriers.take_carriers`), and `decode.coherent` finds the signals that powers alone cannot unfold.

docs/glossary.md defines slice, cell, block, look, fold, copy, ghost and skirt. These words are also used throughout:

place      a position in a receiver's spectrum, in bins, which need not be whole
line       a signal that is about as narrow as the window allows
reach      how far something extends to each side of its centre
depth      a power ratio by which something lies under a signal's level
"""
