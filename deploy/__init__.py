"""Running trustnode on real machines. No part of the installed package."""
