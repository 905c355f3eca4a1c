"""The processes of a rig and the messages between them: capture, DSP workers, fusion and their supervisor."""
