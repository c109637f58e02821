"""The second stage: the pieces of a road's segments, linked into vehicles."""
