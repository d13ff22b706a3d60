"""Graph to checks, tensor network, derivative network, plan and program. Not a public interface."""
