"""What each part of a report says, as values for its template."""
