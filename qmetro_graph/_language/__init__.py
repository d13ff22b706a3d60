"""From users' arguments to valid nodes and channels; and a strategy's bookkeeping and networkx form."""
