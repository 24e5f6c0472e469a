"""The bytes that mark our container, which both its reader and the cluster must know."""

MAGIC = b"\x89wfstlm\n"
