"""One status for each subject, decided here and read everywhere else. docs/conduct/status.md describes it.

`definition` says which answers feed it, `facts` reads them off a record, `deciding` weighs them into the
`parts`, and `conflicts` finds those that cannot both be true. `crfs.actions.status` stores the result.
"""
