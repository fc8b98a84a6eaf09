"""From a record of any format to a document: the layout, the fields and the checks on them."""
