"""Whether jaxipm's answers are right, on more problems than the tests have time for."""
