"""What the receivers' correlation adds to the bursts. It unfolds a band however full it is, and signals of any width.

baselines    which pairs of receivers are evidence
view         one block's products, as `dsp.correlator` gives them
evidence     the coherence term of the bursts' likelihood
signals/     the search of the whole band, and each signal's outline
powers/      what is taken over from the powers, and what of theirs is checked
timing/      the clocks and the delays, to the precision that phases need
spectrum     the measured spectrum of the whole band
correlating  when each of those is worth its work
"""
