"""The sampler for a curve with groups. Its costs are linear in their number."""
