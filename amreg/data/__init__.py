"""From any kind of frame to typed columns, with checks on what they hold."""
