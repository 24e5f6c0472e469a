"""Errors, threads, the cluster, devices, progress and optional extras."""
