"""Another project's gNB in the place of ours, with the simulator as its channel (docs/gnb.md)."""
