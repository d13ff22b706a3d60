"""What a user holds and calls. These files check arguments and present results; the engine does the work."""
