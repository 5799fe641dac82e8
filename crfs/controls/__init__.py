"""When a lock or a withdrawal forbids a change, and the steps of a DCR."""
