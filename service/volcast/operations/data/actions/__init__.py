"""Corporate actions: splits, changes of ticker, delistings, and findings accepted as real."""
