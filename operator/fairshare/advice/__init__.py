"""Works out what other nodes, or looser pod constraints, would change, by solving the shares again. No I/O."""
