"""From a config to a validated study and its cells."""
