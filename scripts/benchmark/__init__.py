"""Times Kith beside other kNN-graph builders. Run it through `scripts/bench`."""
