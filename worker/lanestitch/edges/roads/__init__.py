"""From a user's coordinates to the road's, and whether what moves there looks like traffic at all."""
