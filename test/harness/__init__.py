"""Private news servers, scripted peers and a driver for outfeed: for tests, demo and benchmark."""
