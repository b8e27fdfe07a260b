"""What every engine needs: the slot in the kernels' units, the clock, and compiling."""
