"""The texts of the warnings that the standard protocols give."""

__all__ = ["COMB_FOR_SINGLE", "ENV_FOR_SINGLE"]

ENV_FOR_SINGLE = "One use has no memory: the environment is prepared in env_inp_state and then discarded."
COMB_FOR_SINGLE = "All teeth of the comb are probed at once, as one system, with no control between them."
