"""One status for each subject, decided here and read everywhere else. docs/conduct/status.md describes it.

`definition` says which answers feed it, `facts` reads them off a record, `deciding` weighs them into the
`parts`, and `conflicts` finds those that cannot both be true. `reconsent` says what an order to revise the
consent form asks of a subject. `crfs.actions.status` stores the result.
"""
