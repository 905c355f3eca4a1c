"""The main loops of the three kinds of process, which join the steps to sockets."""
