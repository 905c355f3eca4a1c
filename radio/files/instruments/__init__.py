"""The files that instruments and their programs save in formats of their own."""
