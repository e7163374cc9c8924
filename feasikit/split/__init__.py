"""Sets as "a linear map of the point lies in a simple set", and methods that need no more."""
