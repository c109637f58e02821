"""Input on its way to the fragments topic, from a camera node or a file."""
