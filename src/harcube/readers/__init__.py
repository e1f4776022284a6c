"""Files to recordings: public datasets, phone exports and tables.

A table passes through five stages, a package each: `opening`, `columns`, `timing`, `units` and `labels`.
`exports` finds which files belong together and calls the stages in that order.
"""
