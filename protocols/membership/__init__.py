"""Decides who is a member, from signed records that every member holds.

keys        what a network's key gives: the links' secret, and the owners' signing key
records     what owners, inviters, guests and witnesses sign
community   who is in, as it follows from a set of records
excerpts    the few records that are shown to a peer that is not in
record_set  the records that a node holds, and how two nodes find where theirs differ
"""
