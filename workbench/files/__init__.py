"""Users' files as data: OpenDSS scripts, tables and profiles. Runs no engine."""
