"""Running a swap station through a day: a simulator, and the policies that it questions."""
