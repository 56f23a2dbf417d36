"""Runs in, records out: in this process or on Ray. Nothing here touches a store."""
