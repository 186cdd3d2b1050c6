"""From a map and GPS traces to a scenario. docs/traces.md describes the method."""
