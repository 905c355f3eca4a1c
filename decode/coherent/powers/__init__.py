"""How coherent detection shares a block with the power detector of `decode.bursts`.

band_load     measures how full the band is, and chooses the signals that need coherent detection
cancellation  subtracts those signals from the power spectrograms
verification  tests the power detector's own results for coherence
"""
