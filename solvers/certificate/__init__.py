"""From exact values and gradients to a proven gap, and from that to a decision."""
