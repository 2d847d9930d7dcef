"""The package on a whole Debian under systemd. Too slow for CI."""
