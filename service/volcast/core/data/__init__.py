"""The data that models read: daily tables, the panel, indicators, proxies, windows and batches."""
