"""The linear MPCs: a steady target, and then the moves that lead to it."""
