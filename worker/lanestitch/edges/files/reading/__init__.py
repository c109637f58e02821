"""Any file as records, in the order in which they are stitched."""
