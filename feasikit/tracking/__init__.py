"""Where in a user's script each constraint and variable was made."""
