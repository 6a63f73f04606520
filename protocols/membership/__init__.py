"""Decides who is a member, from signed records that every member holds."""
