"""The formulations and searches of García Cabezas (2007) for reconfiguration."""
