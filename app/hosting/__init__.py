"""What the server needs to be shared: who gets in, and how granules get in."""
