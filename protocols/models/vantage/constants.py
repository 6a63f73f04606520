"""Every number that vantage depends on. Weights are in ratings: a fresh, firm one weighs 1."""

from protocols.limits import DAY

# What a rating weighs
FIRM = 0.05  # a score this far from 0.5 has its full weight; a nearer one is lukewarm
FAINT = 0.1  # the weight of a score of exactly 0.5
OLDER = 0.6  # a rating's weight beside the same rater's next one
FADE = 0.93  # a rater's weight beside the next newer rater's
HEARD = 64  # the newest raters that are heard in one step
OPINIONS = 32  # of a friend's subjects, the newest that are used
HALF_AGE = 30 * DAY  # the age at which a rating has lost half of what it can lose
LASTING = 0.08  # the share of its weight that a rating never loses

# What a step weighs
STRENGTH = 2.0  # all that came before a step, however many raters that was
FIRST_HAND = 0.5  # the same, against your own ratings and those of pinned raters
GRUDGE = 0.19  # the share of its value that a subject loses by a fresh bad rating of you
MOOD = 24.0  # good dealings added to yours, when your share of bad ones lowers every value
ROUTINE = 0.3  # what any dealing says of new names; one with an unrated subject says 1 more
LUCKIEST = 0.95  # good luck lifts new names no higher, so that a good record stays above them

# How raters are checked on anchors. A good dealing of yours weighs 1.
BURN = 1.5  # the weight of a bad dealing, and the most that a rater may be wrong by
BORROWED = 0.7  # the weight of a subject that all your friends agree on
SLANDER = 3.0  # the weight of a bad rating of you
MISS = 3.0  # right verdicts that one wrong verdict cancels
FULL_TIE = 3.0  # right verdicts that tie a rater to you fully
DISSENTERS = 12  # besides the first, the raters that must be wrong before all faith can be lost
