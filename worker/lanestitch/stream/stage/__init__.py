"""What the stages share: a window run tick by tick, its checkpoint, its rejects and its status."""
