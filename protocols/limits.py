"""Lists every limit that peers must agree on, with the reason for its value."""

HOUR = 3600.0
DAY = 24 * HOUR

# Records
MAX_SUBJECT_BYTES = 256
MAX_CONTEXT_BYTES = 64
MAX_PERIODS = 8  # RunTrust §5.1
MAX_FRAMES = 16  # with the above, the longest statement still fits one datagram
MAX_RATINGS = 2**32 - 1  # by one rater of one subject: counts are 32 bits on the wire
MAX_TIME = 1e11  # the year 5138: anything later is milliseconds given by mistake
MAX_STATEMENT_BYTES = 1200
MAX_PAGE_BYTES = 1170  # of a bulletin: it fits a message with room to spare
MAX_RETRACTED = 2**24 - 2  # ratings of one subject: those counts are 24 bits

# What one key holds, and so what a Node or a Ledger reads
MAX_RATERS = 16_384  # of one subject; Bitcoin OTC's most rated member has 535
MAX_INDEXED = 512  # of one rater: its most recently rated subjects
MAX_OWN = 4096  # of the viewer's own subjects, the most recent that a model is shown
MAX_DEALINGS = 256  # of the viewer's own raw ratings, the most recent that a model is shown

# What a rater's bulletin holds
MAX_ACCUSATIONS = 25_000  # its latest, which its friends get
FRONT_ACCUSATIONS = 1000  # the latest of those, which `standing` reads
FRONT_PRAISE = 500  # the subjects that it praised last
MAX_VOUCHES = 4000
VOUCHES_PER_PAGE = 40
OPINIONS_PER_PAGE = 40
MAX_SERVED = 32_768  # of the viewer's own praise, the latest by which it judges accusers

# Membership
MAX_USES = 4096  # of one invitation
MAX_MEMBER_RECORDS = 32_768  # a member takes two or three, and an invitation that nobody uses one

# Time
HORIZON = 30 * DAY  # in rulings, a rating's weight falls evenly to nothing over this time
CONVICTION_LASTS = 31 * DAY  # at its full weight: a month, however long
STATEMENT_LIFETIME = 90 * DAY  # from signing; a live rater renews after a third of it
CLOCK_AHEAD = 600.0  # how far in the future a statement may be dated
CLOCK_BEHIND = DAY  # how old a rater's own report may be: it would otherwise expire unrenewed

# Network
DEFAULT_IDENTITY_WORK = 14  # bits: about a second of key generation
MAX_IDENTITY_WORK = 32  # days of key generation
MAX_DATAGRAM = 1280  # the longest that is accepted
SAFE_DATAGRAM = 1232  # the longest that is sent: what IPv6's smallest MTU carries in one piece
K = 8  # managers of a key, and contacts in a bucket
