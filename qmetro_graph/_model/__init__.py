"""The model: linear algebra, channels and the frozen graph. It imports no other layer."""
