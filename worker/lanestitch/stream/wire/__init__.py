"""Records as Avro bytes, in every version that has been released."""
