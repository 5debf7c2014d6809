"""The public functions, the pipeline behind them, and the `Design` that they return."""
