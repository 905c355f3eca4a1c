"""Linear sensor arrays: what a layout can tell apart, and the directions of arrival of its sources.

geometry    layouts, their difference coarrays and their ambiguities
narrowband  turns samples into snapshots, and those into a covariance
likelihood  the likelihood of a set of sources, and the Cramér-Rao bound
search      finds the likelihood's highest maximum
directions  runs the search, and gives each direction a verdict
"""
