"""Imitation datasets: .npz shards and a manifest."""
