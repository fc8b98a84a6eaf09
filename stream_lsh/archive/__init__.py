"""The archive: excerpts of documents and their stories, in SQLite, with full-text search.

`records` are its rows. A `draft` gathers one batch's changes to them, `database` stores those, and `reader` answers.
"""
