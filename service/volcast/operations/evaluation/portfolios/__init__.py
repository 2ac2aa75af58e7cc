"""The portfolios of a backtest's forecasts."""
