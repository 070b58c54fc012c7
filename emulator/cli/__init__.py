"""The `chiprig` command and the pytest plugin: they put the parts together.

A command imports what is heavy inside its function, so that the others start fast.
"""
