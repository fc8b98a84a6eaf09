"""How an index under rules 1 or 2 turns a document into a record and keys. Stored records depend on all of it."""
