"""The name by which `api/answers.py` imports the plain-text renderer."""

from policyopt.report.render.plain import plain_text

__all__ = ["plain_text"]
