"""The exact searches behind the guarantees and the bounded decoder, each with a limit on its work."""
