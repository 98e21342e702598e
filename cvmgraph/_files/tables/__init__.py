"""Files of rows and cells, which do not say what they are.

`cells` splits the text into a `Table`, `headers` finds its title and header, and `layouts` decides
whether `matrices`, `adjacency_lists` or `edge_lists` reads it. They judge by the words in
`headings` and the signs in `evidence`, and tell of a guess with `Source.doubt`.
"""
