"""The record of changes to the stored data, and reverting one."""
