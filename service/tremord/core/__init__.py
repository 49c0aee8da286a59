"""What every stage shares: errors, times, stream ids, packets, limits, faults and compiled kernels."""
