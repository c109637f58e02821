"""Records as dictionaries under a file's own names, which every format is read into and written from."""
