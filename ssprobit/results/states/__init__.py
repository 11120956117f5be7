"""The states as users see them: components, ratings, random effects and engines' reports."""
