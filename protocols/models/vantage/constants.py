"""Lists vantage's numbers. Weights are in ratings: a fresh, clear one weighs 1."""

from protocols.limits import DAY

# What a rating weighs
CLEAR_MARGIN = 0.05  # a score this far from 0.5 has its full weight; a nearer one has less
NEUTRAL_WEIGHT = 0.1  # the weight of a score of exactly 0.5
RATING_DECAY = 0.6  # a rating's weight beside the same rater's next one
RATER_DECAY = 0.93  # a rater's weight beside the next newer rater's
MAX_VOTES = 64  # the newest raters that count in one step
FRIEND_SUBJECTS = 32  # of a friend's subjects, the newest that are used
HALF_AGE = 30 * DAY  # the age at which a rating has lost half of what it can lose
MIN_FRESHNESS = 0.08  # the share of its weight that a rating never loses

# What a step weighs
PRIOR_WEIGHT = 2.0  # all that came before a step, however many raters that was
FIRST_HAND_PRIOR = 0.5  # the same, against your own ratings and those of pinned raters
RECIPROCITY = 0.19  # the share of its value that a subject loses by a fresh bad rating of you
MOOD_DAMPING = 24.0  # good dealings added to yours, when your share of bad ones lowers every value
ANY_DEALING = 0.3  # what any dealing says of new names; one with an unrated subject says 1 more
MAX_PRIOR = 0.95  # good luck lifts new names no higher, so that a good record stays above them

# How raters are checked on known subjects. A good dealing of yours weighs 1.
BAD_DEALING = 1.5  # the weight of a bad dealing, and the most that a rater may be wrong by
SECOND_HAND = 0.7  # the weight of a subject that all your friends agree on
SLANDER = 3.0  # the weight of a bad rating of you
ERROR_COST = 3.0  # right votes that one wrong vote cancels
FULL_TIE = 3.0  # right votes that tie a rater to you fully
DISSENTERS = 12  # besides the first, the raters that must be wrong before all faith can be lost
