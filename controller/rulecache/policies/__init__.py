"""Caching policies. `Policy` and `Graph` are the public interface for writing one."""

from __future__ import annotations

from rulecache.errors import InputError, did_you_mean
from rulecache.policies.base import Policy
from rulecache.policies.bucketing_bypass import BucketingBypass
from rulecache.policies.tc import TreeCaching
from rulecache.table.graph import Graph

__all__ = ["Graph", "Policy", "find_policy"]

POLICIES: dict[str, type[Policy]] = {policy.name: policy for policy in (BucketingBypass, TreeCaching)}


def find_policy(name: str) -> type[Policy]:
    """The policy that the command line calls `name`."""
    policy = POLICIES.get(name.lower())
    if policy is None:
        hint = did_you_mean(name, list(POLICIES))
        raise InputError(f"unknown policy {name!r}{hint}; the policies are {', '.join(POLICIES)}")
    return policy
