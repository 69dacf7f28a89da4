"""From files to people, sessions and cues, and from those to trials."""
