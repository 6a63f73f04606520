"""When ratings justify a block. A false ban costs more than a missed one, so doubt acquits.

Witnesses are heard in four ranks, and the first with a clear opinion decides: the viewer, the
raters that it pinned, those that they vouch for (`friends`), and strangers (`hearsay`).

A Node and a Ledger both run this. It awaits nothing but its `Sources`.
"""
