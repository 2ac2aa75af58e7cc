from tests.operations.research.factors.clients import client

__all__ = ["client"]
