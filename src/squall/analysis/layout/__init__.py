"""A user's series, labels, units, groups, dates and scenarios, held once for every command."""
