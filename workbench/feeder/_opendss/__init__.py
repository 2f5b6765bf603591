"""The engine: its contexts, and how a model is compiled and solved in one."""
