"""One folder a problem, each behind the Problem protocol."""
