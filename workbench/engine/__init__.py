"""What makes the workbench fast or exact. Each of its four folders names what it offers."""
