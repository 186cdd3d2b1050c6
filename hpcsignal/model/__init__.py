"""Scenario, plan and control rules, as frozen arrays."""
