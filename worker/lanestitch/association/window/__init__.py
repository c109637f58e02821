"""The live graph of one road: nodes come in, are costed and solved, and leave as settled chains."""
