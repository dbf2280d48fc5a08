"""Each problem's definition again, in plain loops that share no code with evplan."""
