"""Races outfeed against innfeed and a bare loop. See docs/performance.md."""
