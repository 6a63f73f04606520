"""Lists the limits that a node sets for itself, with their reasons. Peers need not agree."""

from protocols.limits import K

# Links
MAX_LINKS = 8192  # about 2 kB each; the least recently heard leaves
MAX_HALF_OPEN = 1024  # handshakes that await the peer's last message
LINK_IDLE = 900.0  # seconds of silence after which a link is made anew before use
OPEN_HELLOS = (100.0, 400.0)  # a second, and a burst; past it a hello needs an address cookie
PUBLIC_HELLOS = (5.0, 50.0)  # with a cookie, for each subnet
PRIVATE_HELLOS = (50.0, 400.0)  # with a cookie, for each address

# Requests, in units of 200 bytes. Reading the largest subject takes about 3,000.
PUBLIC_REQUESTS = (500.0, 10_000.0)  # a second, and a burst, for each subnet
PRIVATE_REQUESTS = (20_000.0, 50_000.0)  # for each address and port: more than one core serves
ROWS_PER_UNIT = 100  # that a request makes us list from the store, which take about as long
MIN_PATIENCE = 0.04  # before a request is repeated and a lookup moves on; more on slow links
REQUEST_TIMEOUT = 3.0  # room for ten tries on a fast link
PROBES_FOR_ONE = (2.0, 100.0)  # for each subnet or private address; a check takes up to 20
PROBES_FOR_ALL = (200.0, 2000.0)  # each opens a socket

# Routing
SUBNET_PER_BUCKET = 2  # contacts of one public subnet, also among a key's managers
SUBNET_PER_TABLE = 10
STRIKES = 3  # unanswered requests in a row that evict a contact
MAX_NEIGHBOURS = 6 * K  # those who may share keys with us, and are watched closely
NEIGHBOUR_SILENCE = 20.0  # before a ping: repair starts within half a minute of a death
CONTACT_SILENCE = 600.0
KEEP_ALIVE = 20.0  # before a ping or a call through NAT, which may forget a flow after 30 s
MAX_LOST = 64  # evicted contacts that are still tried now and then, so that partitions heal
LOST_FOR = 7 * 86_400.0  # seconds; after that they are forgotten
MAX_ADDRESS_BOOK = 128  # peers that we met, and as many that we heard of; each costs a call in 20 s
ADDRESS_LIFE = 30 * 86_400.0  # seconds; by then the address is likely somebody else's
MAX_LOOKUP_QUERIES = 200  # an honest lookup among 1,000 nodes makes about 20

# Storing and reading
MAX_RANK = 3 * K  # a node that knows this many closer to a key refuses to store under it
DEFAULT_QUOTA_MB = 1024  # about 2.9 million statements
MAX_NEWS = 8192  # raters whose latest change of bulletin is remembered
MAX_CACHED_TAGS = 100_000  # in a manager's summaries: about 25 MB
MAX_CACHED_STATEMENTS = 65_536  # in a reader's cache: about 70 MB
MAX_UNPACKED = 512  # of those; further long ones are packed, to keep garbage collections short
READ_TIMEOUT = 30.0  # for one key; a manager that is not read by then has failed
SIDE_READ_AGE = 1.0  # a model's other reads are reused this long; its subject's never are
SIDE_READ_TRIPS = 250  # or for so many round trips, on a slow network
MAX_SIDE_READ_AGE = 60.0
