import os

# Every test, benchmark and fuzzer loads this first. See quarantine.py.
os.environ["NO_TRUSTNODE_DISCOVERY"] = "1"
