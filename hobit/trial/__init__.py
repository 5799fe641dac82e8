"""The trial itself: its sites, its subjects and its study definition."""
