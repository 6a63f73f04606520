"""When ratings justify a block. A false ban costs more than a missed one, so doubt acquits.

A Node and a Ledger both keep a `Policy`, and tell it what the viewer and its friends say. A ruling
rests on that alone: it asks nobody, and strangers have no part in it.

    web       who is heard
    bounds    for how much
    floods    which of their bans are held
    conduct   whose accusations or praise are not believed
    index     who says what of an address
    ranks     the finding on one host
    ranges    the finding on its range
"""
