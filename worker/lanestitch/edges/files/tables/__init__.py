"""Tables with one row a sample, read into a document for each track."""
