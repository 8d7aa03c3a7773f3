"""Write the problem and the evidence for its bracket into a file, for `fe_sos.check`.

`_statement` must be right, for it says what the problem is. The rest only proposes: the checker believes none of it.
"""
