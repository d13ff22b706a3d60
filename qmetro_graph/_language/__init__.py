"""The parts behind `Strategy`: its arguments, its nodes, its bookkeeping and its networkx form."""
