"""`dealias extract`: one frequency of some recordings or of a rig, as samples or as audio."""
