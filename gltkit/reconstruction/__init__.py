"""Tessellations whose statistics match a target: three methods, and the report on a result."""
