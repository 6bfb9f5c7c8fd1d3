"""The fast oracle: phases, precoder and links together, on the kernels of `precode`."""
