"""The see-saw, exact optima and bounds: arrays in, arrays out. Not a public interface."""
