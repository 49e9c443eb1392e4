"""Text tables and sheets: from text to `rows`, to their `layout`, to `numbers`, and then what the `headings` say.

`read_table` and `read_rows` in `table` take these steps in turn.
"""
