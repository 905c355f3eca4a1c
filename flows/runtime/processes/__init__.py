"""Child processes and their supervisor: starting them, receiving their reports, and ending them."""
