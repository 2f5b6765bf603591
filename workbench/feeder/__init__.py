"""A network held in OpenDSS: load it, check it, edit it, solve it."""
