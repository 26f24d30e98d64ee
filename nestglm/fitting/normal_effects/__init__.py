"""Random intercepts, random slopes and smooths: their structure, their estimates, and what follows from them."""
