"""Estimating the receivers' clocks and delays, to the precision that phases need.

search_plan  chooses a patch of one receiver, and the delays to search
acquisition  finds that patch in the other receivers, by the cross-ambiguity function
residuals    refines the timing from the phase slopes of coherent signals
lock         runs acquisition and tracking from block to block
"""
