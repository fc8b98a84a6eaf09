"""What readers call a duplicate. docs/reference/news.md has the rules in words.

`packing` makes a document's record (`records`, `addresses`), and `keys` finds its candidates. For a pair, `alignment`
gives the score, and `screening` says whether to go on. `content` takes out labels and standing text, and `edits` counts
what differs, with the `lexicon` and its `meanings`. From those come the `features` and other `evidence`, which
`decision` judges by the `weights`, and `explanation` puts in words.
"""
