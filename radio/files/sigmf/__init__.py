"""SigMF 1.2: pairs, collections and archives."""
