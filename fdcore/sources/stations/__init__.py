"""Which stations a network has, what they are called and where they are."""
