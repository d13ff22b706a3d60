"""A protocol as a Qiskit circuit: maps on qubits (`steps`), in a narrow `order`, as `gates` and `places`."""
