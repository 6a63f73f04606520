"""Decides when ratings block. A false ban costs more than a missed one, so doubt acquits.

A Node and a Ledger both keep a `Policy`, and tell it the opinions of the viewer and its friends. A
ruling rests on those alone: it asks nobody, and strangers have no part in it.

    friends      what is kept of each rater that is heard
    circle       which members of the community are heard
    places       which raters are heard, and in which branch
    bounds       how many of their opinions count
    floods       which of their bans are held
    credibility  whose accusations or praise are not believed
    index        who has an opinion of an address
    judge        the finding on a subject: from `ranks` for its host, and `ranges` for its range
"""
