"""The primal-dual search for networks with many links. It works in the dual uplink, with one user in each lane."""
