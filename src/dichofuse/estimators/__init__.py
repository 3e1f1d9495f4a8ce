"""The estimators: arrays in, arrays out. ``docs/method.md`` gives the notation."""
