"""Cross-checks of fastcure fits in R."""
