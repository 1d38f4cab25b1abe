"""Tests on several hosts. Run them through `scripts/drill`."""
