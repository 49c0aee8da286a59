"""From a detector's decisions to messages, and the evidence behind them."""
