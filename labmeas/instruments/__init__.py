"""The VISA link, and a generator and an analyzer driver that take their commands from profiles."""
