"""The HTML reports and the methods text, made from stored results alone."""
