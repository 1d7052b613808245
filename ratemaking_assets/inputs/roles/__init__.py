"""Whether a column can play a role, by its name and its values.

`init` chooses among the columns to which there is no objection, and `check` reports the objections
to those that a study names.
"""
