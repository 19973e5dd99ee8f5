"""`flexledger backtest`: how each baseline method would have done on past readings."""
