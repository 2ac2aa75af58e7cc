"""What every reader shares: options, faults, notices, symbols and exchange calendars."""
