"""The compiled loops. Internal: nothing here checks its input.

Symbols: B problems in a batch, K users, N APs of Nt antennas, D = N*Nt, E elements. Kernels work in units where each
user's noise and the largest AP power are 1.
"""
