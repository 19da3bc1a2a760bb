"""What learns a channel from a rig that applies patterns and measures the response."""
