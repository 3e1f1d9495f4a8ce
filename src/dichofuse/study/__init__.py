"""The replication: the paper's designs and data, and the Monte Carlo machinery."""
