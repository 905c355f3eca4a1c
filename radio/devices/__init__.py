"""Live sources: radios, network streams and pipes. Each vendor's library is imported only by its own driver."""
