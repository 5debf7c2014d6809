"""Tuning a block diagram: how its blocks become one gain, and its goals become requirements.

`goals` holds what users write. Each becomes `Channel`s, which `loops` cuts out of a `Diagram`.
"""
