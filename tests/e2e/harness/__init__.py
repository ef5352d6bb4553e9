"""Drives Sandmill from outside. The binary is $SANDMILL_BIN, or else the release build."""

from .cli import sandmill
from .client import FINAL_STATES, ApiError, Client, refusal
from .guests import assemble, digest, guest, revised
from .locations import ROOT
from .mocks import Authority, Mock
from .postgres import Cluster, sql
from .server import Server
from .waiting import DEADLINE, wait_until

__all__ = [
    "DEADLINE",
    "FINAL_STATES",
    "ROOT",
    "ApiError",
    "Authority",
    "Client",
    "Cluster",
    "Mock",
    "Server",
    "assemble",
    "digest",
    "guest",
    "refusal",
    "revised",
    "sandmill",
    "sql",
    "wait_until",
]
