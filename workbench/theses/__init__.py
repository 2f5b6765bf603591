"""Each thesis as a set of cases for a study, and its ledger against the published values."""
