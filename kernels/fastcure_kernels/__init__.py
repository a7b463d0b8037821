"""Compiled code on plain arrays. Internal to fastcure: the public entry is `fastcure.arrays`."""
