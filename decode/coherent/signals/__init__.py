"""Finding coherent signals in a block, and outlining each."""
