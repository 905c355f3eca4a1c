"""From sources to typed frames: divide, measure, align and fuse. No step has a socket or a process of its own."""
