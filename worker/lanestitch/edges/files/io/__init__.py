"""Files as bytes and text: formats, compression, encodings, and sorting on disk."""
