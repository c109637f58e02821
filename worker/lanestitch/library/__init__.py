"""Whole recordings for a notebook: `stitch` and `read`, and the tables and pictures of what they give."""
