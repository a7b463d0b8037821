"""The models: immutable descriptions, with thin methods over `fastcure.fitting`."""
