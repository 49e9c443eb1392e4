"""Text tables and the sheets of workbooks.

`table` takes four steps in turn: `rows` splits the text into cells, `layout` finds the data among them, `numbers`
parses each cell, and `headings` applies what the text around the data says.
"""
