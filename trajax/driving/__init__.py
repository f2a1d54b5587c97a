"""The learned driver: its routes, what it sees, its network, and how it learns.

docs/driver.md describes it.
"""
