"""The few pages, and the workbook, that go to a committee."""
