"""What is stored and shown: results, their files, their checks, their ranking and their wording. No physics."""
