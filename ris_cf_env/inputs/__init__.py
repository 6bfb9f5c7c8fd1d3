"""Users' scenario and channel files."""
