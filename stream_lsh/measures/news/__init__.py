"""What readers call a duplicate. docs/reference/news.md has the rules in words.

`parts` cuts a document into its headline, labels and body, and `addresses` reads its link. `words` and `records` store
them, and `keys` finds candidates. For a pair, `alignment` and `headlines` gather the `evidence` that `decision` judges.
"""
