"""The `feasikit` command. Private."""
