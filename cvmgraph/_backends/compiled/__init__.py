"""The compiled back end: it writes machine code from programs, through LLVM."""
