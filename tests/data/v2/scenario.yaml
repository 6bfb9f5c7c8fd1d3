# Sections only group the fields.
format_version: 1
network:
  num_aps: 2
  cell_radius_m: 10 m
radio:
  power_dbm: [20 dBm, -3.5]
  backhaul_mbps: [inf, 1e3]
